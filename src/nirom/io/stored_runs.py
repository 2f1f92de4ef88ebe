"""A problem made out of stored runs alone: they tell its parameters, its interval and its size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown, warn
from nirom.io.named import Named
from nirom.io.orientation import unknowns_in
from nirom.io.snapshots import (
    Opened,
    interpreted,
    opened_runs,
    parameters_of,
    stated_parameters,
    states_of,
    times_of,
)
from nirom.io.time_axes import ROUNDING, Say, on_own_clock
from nirom.parameters import Box
from nirom.problem import StoredProblem


def stored_problem(
    snapshots: Any,
    parameters: Any = None,
    t_initial: float | None = None,
    t_final: float | None = None,
    **described: Any,
) -> StoredProblem:
    """What is stated overrides what the runs tell. The other keywords are those of a `Problem`."""
    opened = list(opened_runs(snapshots))
    box, outlines = _box(opened, parameters), []
    for run in opened:
        with run.telling() as say:
            outlines.append(_outline(run, t_initial or 0.0, t_final, say))
    stamps = np.concatenate([axis.values for _, axis, _ in outlines])
    if not (stamps := stamps[np.isfinite(stamps)]).size or not np.ptp(stamps):
        raise InputError("The stored runs need snapshots at two times at least.")
    if len(units := {axis.attributes.get("unit") for _, axis, _ in outlines} - {"", None}) > 1:
        raise InputError(
            f"The stored runs count time in {' and '.join(sorted(map(str, units)))}. "
            "Choose one as `time_unit`."
        )
    whole = StoredProblem(parameters=box.stated(), t_initial=stamps.min(), t_final=stamps.max(), **described)
    whole.note_size(outlines[0][2])
    runs = []
    for run, (stored, axis, dof) in zip(opened, outlines, strict=True):
        with run.telling() as say:
            if dof != whole.dof:
                raise InputError(
                    f"it has {dof} unknowns, but {opened[0].source} has {whole.dof}. "
                    "Put all runs on one mesh."
                )
            mu, entry = parameters_of(box, run), {**run.entry, "time_unit": None}
            runs.append((mu, *interpreted(whole, mu, stored, axis, entry, say)))
    first, last = _interval([times for _, times, _ in runs], t_initial, t_final)
    cut = tuple(filter(None, (_within(run, first, last) for run in runs)))
    problem = replace(whole, t_initial=first, t_final=last, runs=cut)
    problem.note_size(whole.dof)
    if whole.mask.absent is not None:
        problem.mask.settle(whole.mask.absent, "A stored run")
    return problem


def _box(opened: Sequence[Opened], declared: Any) -> Box:
    """Parameters that nothing names are called mu1, mu2 and so on."""
    known = Box.from_ranges(declared).names if declared is not None else ()
    with opened[0].telling():
        first = stated_parameters(opened[0], known)
        size = 0 if hasattr(first, "keys") else checks.numbers("mu", first).size
    names = list(first.keys()) if hasattr(first, "keys") else [f"mu{k + 1}" for k in range(size)]
    names = list(known) if size and len(known) == size or set(known) == set(names) else names
    for name in known:
        if name not in names:
            raise unknown("parameter", name, names)
    loose, rows = Box.from_ranges(dict.fromkeys(names, (0, 1))), []
    for run in opened:
        with run.telling():
            rows.append(parameters_of(loose, run))
    ranges = dict(zip(names, zip(np.min(rows, axis=0), np.max(rows, axis=0), strict=True), strict=True))
    return Box.from_ranges({**ranges, **(declared or {})})


def _outline(run: Opened, t_initial: float, t_final: float | None, say: Say) -> tuple[Named, Named, int]:
    """The states, the times and the number of unknowns."""
    stored = states_of(run)
    axis = times_of(None, run, stored, say)
    dof = unknowns_in(stored, axis, run.entry) if axis or t_final is not None else 0
    if axis is not None:
        return stored, on_own_clock(axis, run.entry.get("time_unit"), say), dof
    if t_final is None:
        raise InputError("it has no times. Give them as `times`: a list, a file, or the name of a variable.")
    if "times" not in run.entry:
        say(
            "it has no times, so they were taken to be even. Give `times`, or `times: even` if that is right."
        )
    return stored, Named(np.linspace(t_initial, t_final, stored.values.size // dof)), dof


def _interval(
    all_times: Sequence[Array], t_initial: float | None, t_final: float | None
) -> tuple[float, float]:
    """The interval that keeps the most of the runs, in number times length.

    A run reaches as far past its ends as its snapshots there lie apart.
    """
    starts, ends = np.transpose([times[[0, -1]] for times in all_times])
    early, late = np.transpose([(2 * t[0] - t[1], 2 * t[-1] - t[-2]) for t in all_times])
    first, last = starts.min(), ends.max()
    if t_initial is None:
        t_initial = float(max(np.unique(starts), key=lambda t: (early <= t).sum() * (last - t)))
    if t_final is None:
        t_final = float(max(np.unique(ends)[::-1], key=lambda t: (late >= t).sum() * (t - t_initial)))
        if t_final - t_initial < 0.9 * (last - first):
            warn(
                f"The stored runs differ in their intervals, within {first:g}...{last:g}. "
                f"The surrogate is for {t_initial:g}...{t_final:g}, which most of them span."
            )
    return t_initial, t_final


def _within(run: tuple[Array, Array, Array], first: float, last: float) -> tuple[Array, Array, Array] | None:
    mu, times, states = run
    slack = ROUNDING * (last - first)
    rows = slice(np.searchsorted(times, first - slack), np.searchsorted(times, last + slack, "right"))
    return (mu, times[rows].clip(first, last), states[rows]) if len(times[rows]) > 1 else None
