"""Making a `Problem` from its checked entry in a config."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nirom.configuration.importing import imported
from nirom.configuration.paths import Spec, folder_of
from nirom.errors import InputError, NiromError, unknown
from nirom.fom.workers import MAKERS
from nirom.problem import Problem


def build(spec: Spec, calls: Path, reuse: bool = True) -> Problem:
    """The problem of `spec`. An external program works in `calls`, where it may `reuse` finished calls."""
    problem = _built(spec, calls, reuse)
    MAKERS[problem] = partial(_built, {**spec, "folder": str(folder_of(spec))}, calls.resolve(), reuse)
    return problem


def _built(spec: Spec, calls: Path, reuse: bool) -> Problem:
    if "command" in spec:
        from nirom.configuration.adapter import external_problem

        return external_problem(spec, calls, reuse)
    if "factory" not in spec:
        from nirom.configuration.adapter import described_problem

        return described_problem(spec, calls, reuse)
    function = imported(spec["factory"], folder_of(spec), "factory")
    try:
        problem = function(**spec.get("arguments", {}))
    except NiromError:
        raise
    except Exception as error:
        raise InputError(f"The factory {spec['factory']} raised {type(error).__name__}: {error}") from error
    if not isinstance(problem, Problem):
        raise InputError(
            f"The factory {spec['factory']} returned {type(problem).__name__}, not a nirom.Problem."
        )
    if spec.get("steady", problem.steady) != problem.steady:
        raise InputError(
            f"The factory {spec['factory']} gives a problem with steady={problem.steady}, but the config "
            "says otherwise. Leave `steady` out of the config, and set it in the Problem."
        )
    changes: dict[str, Any] = {}
    for key, names in (("parameters", problem.box.names), ("inputs", problem.input_box.names)):
        for name in spec.get(key, ()):
            if name not in names:
                raise unknown(key.removesuffix("s"), name, names)
            changes[key] = {**getattr(problem, key), **spec[key]}
    return replace(problem, **changes) if changes else problem
