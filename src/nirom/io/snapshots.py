"""Full runs that the user already has."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown, warn
from nirom.io.array_files import Named, from_dataset, read_arrays, read_one
from nirom.io.table_files import is_time
from nirom.problem import Problem

KEYS = ("file", "state", "mu", "times", "variable", "layout")
LAYOUTS = ("time_dof", "dof_time")
_DOF_NAMES = ("dof", "dofs", "node", "nodes", "x", "cell", "cells", "space")


def read_runs(problem: Problem, given: Any) -> list[tuple[Array, Array, Array]]:
    """The parameters, times and states (time, dof) of each entry: a dataset, a path, or a mapping of KEYS."""
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            "snapshots must be a list with an entry for each run: a dataset, a path, or a mapping."
        )
    checks.count("The number of snapshot runs", len(given), checks.MAX_RUNS)
    return [_read_run(problem, entry, f"snapshots[{index}]") for index, entry in enumerate(given)]


def _read_run(problem: Problem, entry: Any, source: str) -> tuple[Array, Array, Array]:
    if isinstance(entry, str | os.PathLike):
        entry = {"file": entry}
    if hasattr(entry, "data_vars"):
        arrays, entry = from_dataset(entry), {}
    elif isinstance(entry, Mapping) and ("file" in entry) != ("state" in entry):
        for key in entry:
            if key not in KEYS:
                raise unknown(f"key of {source}", key, KEYS)
        source = str(entry.get("file", source))
        arrays = (
            read_arrays(source)
            if "file" in entry
            else {"state": Named(checks.numbers(source, entry["state"]))}
        )
    else:
        raise InputError(
            f"{source} must be a dataset, a path, or a mapping with mu and one of file or state."
        )
    try:
        mu, times = _parameters(problem, entry, arrays), _times(entry, arrays)
        states = _oriented(_states(entry, arrays), problem.dof, times, entry.get("layout"))
        times = _checked_times(times, len(states), problem.t_final)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    start = problem.start(mu)
    if times[0] == 0 and np.linalg.norm(states[0] - start) > 1e-4 * np.linalg.norm(
        states[-1] - start
    ) + 1e-6 * np.linalg.norm(start):
        warn(f"{source}: the first snapshot is not the initial state. Check its mu, times and layout.")
    return mu, times, states


def _parameters(problem: Problem, entry: Mapping[str, Any], arrays: Mapping[str, Named]) -> Array:
    if "mu" in entry:
        return problem.box.read_one(entry["mu"])
    if "mu" not in arrays:
        raise InputError("it does not say at which parameters it was run. Give mu.")
    values = np.ravel(arrays["mu"].values)
    if "parameter" in arrays and len(arrays["parameter"].values) == len(values):
        return problem.box.read_one(dict(zip(map(str, arrays["parameter"].values), values, strict=True)))
    return problem.box.read_one(values)


def _times(entry: Mapping[str, Any], arrays: Mapping[str, Named]) -> Array | None:
    given = entry.get("times", next((a.values for name, a in arrays.items() if is_time(name)), None))
    if given is None:
        return None
    return checks.output_times(
        np.ravel(read_one(given) if isinstance(given, str | os.PathLike) else given), 0.0
    )


def _states(entry: Mapping[str, Any], arrays: Mapping[str, Named]) -> Named:
    matrices = [name for name, a in arrays.items() if np.ndim(a.values) >= 2 and min(np.shape(a.values)) > 1]
    name = entry.get(
        "variable", "state" if "state" in arrays else matrices[0] if len(matrices) == 1 else None
    )
    if name is None:
        raise InputError(f"it holds {', '.join(arrays) or 'nothing'}. Name the snapshots with `variable`.")
    if name not in arrays:
        raise unknown("variable", name, arrays)
    return arrays[name]


def _oriented(stored: Named, dof: int, times: Array | None, layout: Any) -> Array:
    values = np.asarray(stored.values)
    if values.dtype.kind not in "fiu" or values.ndim < 2:
        raise InputError(
            f"the snapshots must be a real array (time, dof); got {values.dtype} {values.shape}."
        )
    names = [name.casefold() for name in stored.dimensions]
    if layout is not None:
        if layout not in LAYOUTS:
            raise unknown("layout", layout, LAYOUTS)
        axes = [0 if layout == "time_dof" else values.ndim - 1]
    else:
        axes = [i for i, name in enumerate(names) if is_time(name)] or [
            i for i in (0, values.ndim - 1) if not names or names[i] not in _DOF_NAMES
        ]
    axes = [
        i
        for i in axes
        if values.size == dof * values.shape[i] and (times is None or len(times) == values.shape[i])
    ]
    if not axes:
        count = "time" if times is None else len(times)
        raise InputError(
            f"the snapshots have shape {values.shape}; the problem needs ({count}, {dof}) or its transpose."
        )
    if len(axes) > 1:
        raise InputError(
            f"the shape {values.shape} does not tell which axis is the time. "
            f"Set layout to {' or '.join(LAYOUTS)}."
        )
    states = np.moveaxis(values, axes[0], 0).reshape(-1, dof)
    if not (finite := np.isfinite(states).all(axis=1)).all():
        raise InputError(f"snapshot {finite.argmin()} holds NaN or infinity. Leave that run out.")
    return states if states.dtype.kind == "f" else states.astype(np.float64)


def _checked_times(times: Array | None, count: int, t_final: float) -> Array:
    if count < 2:
        raise InputError("a run needs at least two snapshots.")
    if times is None:
        return np.linspace(0, t_final, count)
    if times[-1] > t_final * (1 + 1e-6) or (np.diff(times) <= 0).any():
        raise InputError(
            f"its times, {times[0]:g}...{times[-1]:g}, must rise and stay within 0...{t_final:g}."
        )
    return np.minimum(times, t_final)
