"""Making a `Problem` from its checked entry in a config."""

import sys
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from nirom.configuration.paths import Spec, folder_of, is_stored, snapshot_entries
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
    if is_stored(spec):
        from nirom.configuration.adapter import described
        from nirom.io.stored_runs import stored_problem

        return stored_problem(snapshot_entries(spec), **described(spec))
    function = _factory(spec["factory"], folder_of(spec))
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


def _factory(reference: str, folder: Path) -> Any:
    source, _, name = reference.rpartition(":")
    file = folder / source
    if source.endswith(".py") and not file.is_file():
        raise InputError(
            f"The factory's file {file} does not exist. Its path is relative to the config file."
        )
    home = str(file.parent if source.endswith(".py") else folder)
    if home not in sys.path:  # so that it can import the modules beside it
        sys.path.append(home)
    try:
        if source.endswith(".py"):
            found: Any = spec_from_file_location(f"_nirom_factory_{file.stem}", file)
            module = sys.modules[found.name] = module_from_spec(found)
            found.loader.exec_module(module)
        else:
            module = import_module(source)
    except Exception as error:
        raise InputError(f"Importing {source} raised {type(error).__name__}: {error}") from error
    if not callable(getattr(module, name, None)):
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise unknown(f"function of {source}", name, public)
    return getattr(module, name)
