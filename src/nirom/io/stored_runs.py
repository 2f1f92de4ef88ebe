"""A problem made out of stored runs alone: they tell its parameters, its interval and its size."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array
from nirom.declarations import by_name, checked_flag
from nirom.errors import InputError, NiromError, unknown, warn
from nirom.geometry.packing import FLAT, STATE, Packing
from nirom.geometry.transfer import has_other_shape
from nirom.io.named import IF_STEADY, Named, find
from nirom.io.opened import Opened, Opening
from nirom.io.orientation import unknowns_in
from nirom.io.snapshots import (
    parameters_of,
    stated_parameters,
    steady_runs,
    times_of,
    transient_run,
)
from nirom.io.steady_states import INSTANT, steady_choices, unknowns_of
from nirom.io.stored_fields import (
    Chosen,
    agreed,
    chosen_in,
    entry_for,
    lies_elsewhere,
    packing_of,
    say_left_out,
    stacked,
)
from nirom.io.stored_inputs import input_names
from nirom.io.text import number
from nirom.io.time_axes import ROUNDING, Say, on_own_clock
from nirom.parameters import Box
from nirom.problem import StoredProblem, StoredRun

SHORT = 0.1  # of a declared range of an input, that the runs may leave untried


def stored_problem(
    snapshots: Any,
    parameters: Any = None,
    t_initial: float | None = None,
    t_final: float | None = None,
    inputs: Any = None,
    steady: bool = False,
    **described: Any,
) -> StoredProblem:
    """What is stated overrides what the runs tell. The other keywords are those of a `Problem`."""
    if checked_flag("steady", steady):
        timing = {"t_initial": t_initial, "t_final": t_final, "inputs": inputs}
        return _steady_problem(snapshots, parameters, described | timing)
    declared = Box.of_inputs(inputs).ranges()
    opened = agreed(list((opening := Opening(False, tuple(declared))).runs(snapshots)))
    with opened[0].telling():
        names = tuple(dict.fromkeys([*declared, *input_names(opened[0])]))
    box, outlines = _box(opened, parameters, steady=False), list[_Outline]()
    fields: tuple[str, ...] | None = () if described.get("fields") else None  # the first run tells them
    for run in opened:
        with run.telling() as say:
            outlines.append(_outline(run, fields, t_initial or 0.0, t_final, say))
            if len(outlines) == 1:
                say_left_out(run, outlines[0].chosen, say)
        fields = tuple(outlines[0].chosen.arrays) * outlines[0].chosen.named
    stamps = np.concatenate([axis.values for _, axis, _ in outlines])
    if not (stamps := stamps[np.isfinite(stamps)]).size or not np.ptp(stamps):
        raise InputError(f"The stored runs need snapshots at two times at least. {IF_STEADY}")
    if len(units := {axis.attributes.get("unit") for _, axis, _ in outlines} - {"", None}) > 1:
        raise InputError(
            f"The stored runs count time in {' and '.join(sorted(map(str, units)))}. "
            "Choose one as `time_unit`."
        )
    described |= {"parameters": box.stated(), "inputs": dict.fromkeys(names, (0, 1))}
    dof, packing = _form(box, opened, outlines, described)
    if not isinstance(described.get("units"), str):
        found = {
            "time": str(units.pop()) if units else "",
            STATE: outlines[0].chosen.widest.attributes.get("units", "")
            * (not packing.pieces and not outlines[0].chosen.named),
        }
        described["units"] = {name: own for name, own in found.items() if own} | {
            **by_name("units", described.get("units"))
        }
    whole = StoredProblem(t_initial=stamps.min(), t_final=stamps.max(), **described)
    whole.note_size(dof, packing)
    runs = []
    for run, (chosen, axis, dof) in zip(opened, outlines, strict=True):
        with run.telling() as say:
            if dof != whole.dof and not lies_elsewhere(run, chosen, whole.geometry):
                raise InputError(
                    f"it has {dof} unknowns, but {opened[0].source} has {whole.dof}. "
                    "Put all runs on one mesh."
                )
            runs.append(
                transient_run(whole, replace(run, entry={**run.entry, "time_unit": None}), chosen, axis, say)
            )
    first, last = _interval([run.times for run in runs], t_initial, t_final)
    cut = tuple(filter(None, (_within(run, first, last) for run in runs)))
    problem = replace(
        whole,
        t_initial=first,
        t_final=last,
        runs=cut,
        inputs=_ranges(cut, names, declared),
        failures=_failures(box, opening),
    )
    problem.note_size(whole.dof, packing)
    if whole.mask.absent is not None:
        problem.mask.settle(whole.mask.absent, "A stored run")
    return problem


def _steady_problem(snapshots: Any, parameters: Any, described: dict[str, Any]) -> StoredProblem:
    opened = list((opening := Opening(True)).runs(snapshots))
    box = _box(opened, parameters, steady=True)
    choices = steady_choices(opened, () if described.get("fields") else None, box.names)
    run, chosen = choices[0]
    with run.telling() as say:
        table = opened[0].arrays.get(STATE)
        if table and table.origin == "text" and table.values.ndim == 2 and "variable" not in run.entry:
            say(
                f"its columns have no headings, so it was taken for a grid of shape {table.values.shape}. "
                "Name each column, or say `variable: state` if that is right."
            )
    outlines = [_Outline(own, INSTANT, unknowns_of(own)) for _, own in choices]
    dof, packing = _form(box, [run for run, _ in choices], outlines, described)
    problem = StoredProblem(
        parameters=box.stated(), steady=True, failures=_failures(box, opening), **described
    )
    problem.note_size(dof, packing)
    vars(problem)["runs"] = tuple(steady_runs(problem, choices))  # only the problem can read them
    return problem


def _ranges(runs: Sequence[StoredRun], names: Sequence[str], declared: Mapping[str, Any]) -> dict | None:
    """Of the inputs: those that the runs reach, within any that are `declared`."""
    if not names:
        return None
    values = np.vstack([drive.table(times)[1] for _, times, _, drive, _ in runs if drive])
    ranges = {}
    for name, lower, upper in zip(names, values.min(axis=0), values.max(axis=0), strict=True):
        wanted = declared.get(name, (lower, upper))
        ranges[name] = found = max(wanted[0], lower), min(wanted[1], upper)
        if not found[0] < found[1]:
            raise InputError(
                f"The input {name!r} never changes within its range in the stored runs. Leave it out."
            )
        if np.ptp(found) < (1 - SHORT) * np.ptp(wanted):
            warn(f"The stored runs have {name} in {found[0]:g}...{found[1]:g} only, so no more is trusted.")
        else:
            ranges[name] = wanted
    return ranges


def _box(opened: Sequence[Opened], declared: Any, steady: bool) -> Box:
    """Parameters that nothing names are called mu1, mu2 and so on. Runs over time may do without any."""
    stated = opened[0].entry.get("mu", getattr(find(opened[0].arrays, "mu"), "values", None))
    if not (steady or declared) and (stated is None or (hasattr(stated, "__len__") and not len(stated))):
        return Box.empty()
    known = Box.from_ranges(declared).names if declared is not None else ()
    with opened[0].telling():
        first = stated_parameters(opened[0], known)
        size = 0 if hasattr(first, "keys") else np.array(first, object).size
    names = list(first.keys()) if hasattr(first, "keys") else [f"mu{k + 1}" for k in range(size)]
    names = list(known) if size and len(known) == size or set(known) == set(names) else names
    for name in known:
        if name not in names:
            raise unknown("parameter", name, names)
    choices = _choices(opened, names, Box.from_ranges(declared).choices if declared is not None else {})
    loose, rows = Box.from_ranges(dict.fromkeys(names, (0, 1)) | choices), []
    for run in opened:
        with run.telling():
            rows.append(parameters_of(loose, run))
    ranges = dict(zip(names, zip(np.min(rows, axis=0), np.max(rows, axis=0), strict=True), strict=True))
    return Box.from_ranges({**ranges, **choices, **(declared or {})})


def _choices(
    opened: Sequence[Opened], names: Sequence[str], declared: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    """Return the names among which each parameter chooses that is `declared` so, or is text in every run."""
    given = [run.entry.get("mu") for run in opened]
    rows = [dict(zip(names, mu, strict=False)) if isinstance(mu, list | tuple) else mu for mu in given]
    columns = {name: [row.get(name) if hasattr(row, "get") else None for row in rows] for name in names}  # type: ignore[union-attr]
    texts = {name: own for name, own in columns.items() if all(isinstance(cell, str) for cell in own)}
    found = {name: own for name, own in texts.items() if any(number(str(cell)) is None for cell in own)}
    return {name: {"choices": list(dict.fromkeys(own))} for name, own in {**found, **declared}.items()}


def _failures(box: Box, opening: Opening) -> tuple[tuple[Array, NiromError], ...]:
    """Return the parameters of the failed runs, but for those of a choice that the box lacks."""
    found = []
    for entry, error in opening.failures:
        with suppress(InputError):
            found.append((box.read_one(entry.get("mu")), error))
    return tuple(found) if box.size else ()


class _Outline(NamedTuple):
    chosen: Chosen
    times: Named
    dof: int


def _form(
    box: Box, opened: Sequence[Opened], outlines: Sequence[_Outline], described: dict[str, Any]
) -> tuple[int, Packing]:
    """Return the size and the form of the state, and put any fixed mesh among the `described` keywords.

    If the runs differ in shape, the reference is that nearest to the centre of the box.
    """
    meshes = [own.chosen.mesh for own in outlines]
    if not (meshes[0] and any(own and has_other_shape(own, meshes[0]) for own in meshes)):
        if described.get("mesh") is None:
            described["mesh"] = meshes[0]
        with opened[0].telling():
            return outlines[0].dof, _packing(opened[0], outlines[0], described)
    units = box.to_unit(np.array([parameters_of(box, run) for run in opened]))
    k = int(((units - 0.5) ** 2).sum(axis=1).argmin())
    with opened[k].telling():
        packing = replace(
            packing_of(opened[k], outlines[k].chosen.as_fields(), outlines[k].times),
            mesh=meshes[k] or meshes[0],
        )
        return (packing := packing.with_points()).size, packing


def _packing(run: Opened, outline: _Outline, described: Mapping[str, Any]) -> Packing:
    """What is declared by the numbers of unknowns keeps the state a vector, where the grid would change
    what those mean."""
    chosen, outputs = outline.chosen, by_name("outputs", described.get("outputs")).values()
    numbered = described.get("mass") is not None or not all(
        isinstance(own, Mapping) or callable(own) for own in outputs
    )
    order = run.entry.get("order", "F" if numbered and chosen.widest.origin == "matlab" else "C")
    if order == "F" and not chosen.named and np.ndim(chosen.widest.values) > 2:
        if described.get("coordinates"):
            raise InputError(
                "its unknowns would be numbered in MATLAB's order, but `coordinates` are in C order. "
                "State `order: C`, and give the outputs as probes or means."
            )
        return FLAT
    return FLAT if described.get("fields") else packing_of(run, chosen, outline.times)


def _outline(
    run: Opened, fields: Sequence[str] | None, t_initial: float, t_final: float | None, say: Say
) -> _Outline:
    chosen = chosen_in(run, fields)
    axis = times_of(None, run, chosen.widest, say)
    stored = stacked(run, chosen, axis, None) if axis or t_final is not None else chosen.widest
    dof = unknowns_in(stored, axis, entry_for(run, chosen)) if axis or t_final is not None else 0
    if axis is not None:
        return _Outline(chosen, on_own_clock(axis, run.entry.get("time_unit"), say), dof)
    if t_final is None:
        raise InputError(
            f"it has no times. Give them as `times`: a list, a file, or the name of a variable. {IF_STEADY}"
        )
    if "times" not in run.entry:
        say(
            "it has no times, so they were taken to be even. Give `times`, or `times: even` if that is right."
        )
    return _Outline(chosen, Named(np.linspace(t_initial, t_final, stored.values.size // dof)), dof)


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


def _within(run: StoredRun, first: float, last: float) -> StoredRun | None:
    times, remeshing = run.times, run.remeshing
    slack = ROUNDING * (last - first)
    rows = slice(np.searchsorted(times, first - slack), np.searchsorted(times, last + slack, "right"))
    remeshing = remeshing and remeshing._replace(outputs=remeshing.outputs[rows])
    cut = run._replace(times=times[rows].clip(first, last), states=run.states[rows], remeshing=remeshing)
    return cut if len(cut.times) > 1 else None
