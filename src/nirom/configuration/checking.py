"""Checking a config against the schema, with messages that name the key and the valid choices."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import yaml
from jsonschema import Draft202012Validator

from nirom._util.resources import workflow_folder
from nirom.configuration.paths import is_stored
from nirom.configuration.reading import SIMULATORS
from nirom.errors import InputError, unknown
from nirom.io.text import may_be_thousands, number
from nirom.parameters import Box
from nirom.regression.registry import REGRESSORS, grid

ACCURACY_KEYS = ("tolerance", "absolute_tolerance", "coverage")  # of all problems, or of one
_EXTERNAL_KEYS = (
    "t_initial t_final breaks provides map_steps format time_limit initial_state drop_non_finite fields "
    "outputs mass coordinates mesh units"
)
_RUNNING_KEYS = "arguments provides map_steps format time_limit initial_state drop_non_finite"
_TRANSIENT_KEYS = "t_initial t_final breaks inputs map_steps initial_state drop_non_finite steps"


@cache
def _schema() -> dict[str, Any]:
    return yaml.safe_load(
        (workflow_folder() / "workflow/schemas/config.schema.yaml").read_text(encoding="utf-8")
    )


def checked(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config` with its numbers read, if it is valid."""
    config = _coerced(config, _schema())
    errors = sorted(
        Draft202012Validator(_schema()).iter_errors(config),
        key=lambda e: e.validator != "additionalProperties",
    )
    if errors:
        with at(".".join(map(str, errors[0].absolute_path))):
            raise _explained(errors[0])
    _check_models("models", config.get("models", {}))
    for model in config.get("compare", ()):
        _check_models("compare", {model: {}})
    for name, spec in config.get("problems", {}).items():
        _check_problem(f"problems.{name}", spec)
    return dict(config)


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put the config key in front of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Config{f' at {key}' if key else ''}: {error}") from None


def _coerced(value: Any, schema: Mapping[str, Any]) -> Any:
    """Text read as a number or a flag wherever the schema does not ask for text."""
    if isinstance(value, Mapping):
        other = schema.get("additionalProperties") or {}
        return {
            key: _coerced(item, schema.get("properties", {}).get(key, other)) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_coerced(item, schema.get("items", {})) for item in value]
    if schema.get("type") in ("string", ["string", "object"]):
        return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value
    if not isinstance(value, str):
        return value
    if schema.get("type") == "boolean":
        return {"true": True, "false": False}.get(value.lower(), value)
    read = number(value, decimal_comma=not may_be_thousands(value))
    if read is None or not math.isfinite(read):
        return value
    whole = re.fullmatch(r"[+-]?\d+", value.strip()) or (
        schema.get("type") == "integer" and read.is_integer()
    )
    return int(read) if whole else read


def _explained(error: Any) -> InputError:
    meaning = error.schema.get("description")
    if error.validator == "additionalProperties":
        valid = error.schema["properties"]
        return unknown("key", next(key for key in error.instance if key not in valid), valid)
    if error.validator == "enum":
        refusal = unknown("value", error.instance, map(str, error.validator_value))
        return InputError(f"{refusal} Expected: {meaning}.") if meaning else refusal
    return InputError(f"{error.message[:200]}." + (f" Expected: {meaning}." if meaning else ""))


def _check_models(key: str, models: Mapping[str, Any]) -> None:
    for model, choices in models.items():
        with at(f"{key}.{model}" if model in REGRESSORS else key):
            grid(model, choices)


def _check_problem(key: str, spec: Mapping[str, Any]) -> None:
    _check_models(f"{key}.models", spec.get("models", {}))
    with at(key):
        if (count := len(spec.keys() & SIMULATORS)) > 1 or not (count or spec.get("snapshots")):
            raise InputError(
                "give exactly one of factory (a Python function), command (a program), case (a solver's "
                "folder) and fmu; or snapshots alone."
            )
        _check_case(spec)
        if is_stored(spec) and (extra := [name for name in _RUNNING_KEYS.split() if name in spec]):
            raise InputError(f"{extra[0]} belongs to a simulator, and here are only snapshots. Leave it out.")
        if "factory" in spec and (extra := [name for name in _EXTERNAL_KEYS.split() if name in spec]):
            raise InputError(f"{extra[0]} belongs to a command. With a factory, set it in the Problem.")
        if steady := spec.get("steady", False):
            _check_steady(spec)
        needed = [
            *["parameters"] * (not spec.get("inputs")),
            *["t_final"] * (not steady),
            *["map_steps"] * (spec.get("provides") == "step"),
        ]
        if "command" in spec and (missing := [name for name in needed if name not in spec]):
            hint = " If it has no time, say `steady: true` in place of t_final." * ("t_final" in missing)
            raise InputError(f"a command needs {' and '.join(missing)} as well.{hint}")
        Box.of_inputs(spec.get("inputs"))
        if "parameters" in spec and (spec["parameters"] or not spec.get("inputs")):
            Box.from_ranges(spec["parameters"])
        if "command" in spec and not steady and spec["t_final"] <= spec.get("t_initial", 0):
            raise InputError(f"t_final must be above t_initial = {spec.get('t_initial', 0):g}.")


def _check_case(spec: Mapping[str, Any]) -> None:
    """Check the keys that a case or an FMU needs, and those that it has no use for."""
    if "case" not in spec and (extra := [name for name in ("commands", "results") if name in spec]):
        raise InputError(f"{extra[0]} belongs to a case. Name its folder as `case`.")
    if "case" in spec and (
        missing := [name for name in ("commands", "results", "parameters") if name not in spec]
    ):
        raise InputError(
            f"a case needs {' and '.join(missing)} as well. `nirom init --case FOLDER` shows how."
        )
    for kind in spec.keys() & {"case", "fmu"}:
        if extra := [
            name for name in _RUNNING_KEYS.split() if name in spec and (kind, name) != ("case", "time_limit")
        ]:
            raise InputError(
                f"{extra[0]} belongs to a factory or a command, and not to `{kind}`. Leave it out."
            )


def _check_steady(spec: Mapping[str, Any]) -> None:
    if extra := [name for name in _TRANSIENT_KEYS.split() if name in spec]:
        raise InputError(f"{extra[0]} belongs to a problem with time. Leave it out, or `steady: true`.")
    if spec.get("provides", "solve") != "solve":
        raise InputError("a steady program answers only `solve`. Leave out provides, or `steady: true`.")
