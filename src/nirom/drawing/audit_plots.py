"""The figures of a model's report."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nirom.drawing.axes import ALARM, colours_for, height_of, literal, paint, trace
from nirom.drawing.panels import GREY, HEIGHT, OURS, SOLVER, WIDTH, legend_below, panels_of
from nirom.drawing.views import MOST_ON_A_PAGE, Patches, Profile, Sheet, View
from nirom.models.audit import DIVERGED
from nirom.models.contents import Contents

MOST_PANELS = 12
FLOOR, CEILING = 1e-16, 1e3  # of errors on a logarithmic axis


def _tolerance(axes: Any, contents: Contents) -> None:
    axes.set_yscale("log")
    if contents.record.tolerance > 0:
        axes.axhline(contents.record.tolerance, color=ALARM, linestyle="--", linewidth=1, label="tolerance")


def side_by_side(contents: Contents, view: View) -> Figure | None:
    """Draw the solver's field, the surrogate's and their difference, in the worst check."""
    audit, frames = contents.audit, contents.audit.frames.copy()
    frames[..., contents.absent] = np.nan
    sides = {"solver": frames[0], "surrogate": frames[1], "surrogate − solver": frames[1] - frames[0]}
    if not isinstance(view, Profile | Sheet | Patches):
        return None
    height = HEIGHT if isinstance(view, Profile) else height_of(view, 0.7 * WIDTH)
    figure = Figure((3 * WIDTH, height + 0.3), layout="constrained")
    row, order = figure.subplots(1, 3), np.argsort(audit.frame_times)
    times = None if contents.steady else audit.frame_times[order]
    moment = "" if times is None or isinstance(view, Profile) else f", at t = {audit.frame_times[0]:.4g}"
    figure.suptitle(literal(view.title) + moment)
    for k, (axes, (name, states)) in enumerate(zip(row, sides.items(), strict=True)):
        axes.set_title(name)
        if isinstance(view, Profile):
            trace(axes, view, states[order], times)
            continue
        scale = states[0, view.unknowns] if k == 2 else frames[:, 0][:, view.unknowns]
        picture = paint(axes, view, states[0], colours_for(scale, signed=k == 2))
        axes.label_outer()
        if k:
            figure.colorbar(picture, ax=axes)
    if isinstance(view, Profile):
        row[1].sharey(row[0])
        legend_below(figure)
    return figure


def over_time(contents: Contents) -> Figure:
    """Draw the error, the outputs and the inputs of the worst check."""
    audit, titled = contents.audit, contents.geometry.titled
    outputs, inputs = contents.output_names[:MOST_ON_A_PAGE], contents.inputs.names
    figure, (first, *others) = panels_of(1 + len(outputs) + len(inputs))
    first.plot(
        audit.times,
        np.where(audit.course > FLOOR, audit.course.clip(max=CEILING), np.nan),
        color=OURS,
        label="surrogate",
    )
    _tolerance(first, contents)
    usual = np.append(np.median(audit.course).clip(FLOOR, CEILING), contents.record.tolerance)
    first.set_ylim(np.nanmin(usual) / 20, 2 * max(np.nanmax(usual), min(audit.course.max(), CEILING)))
    for k, axes in enumerate(others[: len(outputs)]):
        axes.plot(audit.times, audit.outputs[0, :, k], color=GREY, linewidth=4, label="solver")
        axes.plot(audit.times, audit.outputs[1, :, k], color=OURS, label="surrogate")
    for k, axes in enumerate(others[len(outputs) :]):
        axes.plot(audit.times, audit.inputs[:, k], color=SOLVER, label="input")
    for axes, name in zip((first, *others), ("error", *map(titled, (*outputs, *inputs))), strict=True):
        axes.set(xlabel=literal(titled("time")), ylabel=literal(name))
    return legend_below(figure)


def _axis(axes: Any, contents: Contents, k: int, which: str) -> None:
    box = contents.box
    axes.set(**{f"{which}label": literal(contents.geometry.titled(box.names[k]))})
    axes.set(**{f"{which}scale": "log" if box.logarithmic[k] else "linear"})
    if box.logarithmic[k] and not box.wide[k]:  # powers of ten at each tick would overlap
        getattr(axes, f"{which}axis").set_major_formatter("{x:g}")
        getattr(axes, f"{which}axis").set_minor_formatter("{x:g}")
    for end in (box.lower[k], box.upper[k]):
        (axes.axvline if which == "x" else axes.axhline)(end, color="0.85", zorder=0)


def errors_by_parameter(contents: Contents) -> Figure:
    """Draw the error of each check against each parameter, or against its number if there is none."""
    audit, free = contents.audit, np.flatnonzero(contents.box.free)[:MOST_ON_A_PAGE].tolist()
    figure, panels = panels_of(len(free) or 1)
    errors, lost = audit.errors.clip(FLOOR, CEILING), audit.errors >= DIVERGED
    for axes, k in zip(panels, free or [None], strict=True):
        places = np.arange(1, len(errors) + 1) if k is None else audit.checked[:, k]
        axes.plot(places[~lost], errors[~lost], "o", color=OURS, label="a check")
        if lost.any():
            axes.plot(
                places[lost],
                errors[lost],
                "^",
                color=ALARM,
                label="no finite value" if contents.steady else "it diverged",
            )
        _tolerance(axes, contents)
        if k is None:
            axes.set_xlabel("check")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            _axis(axes, contents, k, "x")
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].set_ylabel("error")
    seen = np.append(errors, contents.record.tolerance)
    panels[0].set_ylim(np.nanmin(seen) / 2, 2 * np.nanmax(seen))
    return legend_below(figure)


def places_of_runs(contents: Contents) -> Figure | None:
    """Draw the runs in the plane of each two parameters or, if they are many, of neighbouring ones."""
    audit, failed, free = contents.audit, contents.failures.failed, np.flatnonzero(contents.box.free).tolist()
    made = audit.made if audit.made.size else contents.failures.succeeded
    if not free or not made.size:
        return None
    pairs: Sequence[Sequence[int]] = list(combinations(free, 2)) or [free]
    pairs = (
        pairs
        if len(pairs) <= MOST_PANELS
        else list(zip(free[::2], [*free[1:], free[0]][::2], strict=True))[:MOST_ON_A_PAGE]
    )
    figure, panels = panels_of(len(pairs))
    errors = audit.errors.clip(FLOOR, CEILING)

    def spots(points: Any, pair: Sequence[int], row: int) -> tuple[Any, Any]:
        return points[:, pair[0]], points[:, pair[1]] if len(pair) > 1 else np.full(len(points), row)

    for axes, pair in zip(panels, pairs, strict=True):
        axes.plot(*spots(made, pair, 0), ".", color=GREY, label="a full run")
        if len(errors):
            scale = LogNorm(errors.min() / 1.01, errors.max() * 1.01)
            dots = axes.scatter(
                *spots(audit.checked, pair, 1),
                c=errors,
                norm=scale,
                edgecolors=SOLVER,
                zorder=3,
                label="a check",
            )
        if suggested := contents.record.suggested_runs:
            places = np.array([contents.box.read_one(own) for own in suggested])
            axes.plot(
                *spots(places, pair, 2), "*", color="#EE7733", markersize=13, zorder=4, label="run here next"
            )
        if failed.size:
            axes.plot(
                *spots(failed, pair, 2),
                "x",
                color=ALARM,
                markersize=8,
                markeredgewidth=2,
                label="the simulator failed",
            )
        for k, which in zip(pair, "xy", strict=False):
            _axis(axes, contents, k, which)
        if len(pair) == 1:
            axes.set(yticks=[], ylim=(-0.5, 2.5))
    if len(errors):
        bar = figure.colorbar(
            dots, ax=panels, label="error", ticks=np.geomspace(errors.min(), errors.max(), 4), format="%.1e"
        )
        bar.minorticks_off()
    return legend_below(figure)


def search_history(contents: Contents) -> Figure | None:
    kinds = {"projection_error": ("of the modes alone", GREY, "s"), "error": ("expected", OURS, "o")}
    kinds["validation_error"] = ("validated", SOLVER, "D")
    figure, (left, right) = panels_of(2)

    def column(key: str) -> Any:
        values = (entry.measured.get(key) for entry in contents.history)
        return np.array([value if isinstance(value, int | float) else np.nan for value in values], float)

    rounds = np.arange(1, len(contents.history) + 1)
    if not len(rounds):
        return None
    for key, (name, colour, marker) in kinds.items():
        if np.isfinite(errors := column(key).clip(FLOOR, CEILING)).any():
            left.plot(rounds, errors, marker=marker, color=colour, label=name)
    _tolerance(left, contents)
    right.plot(rounds, column("runs"), "o-", color="#117733", label="full runs")
    right.plot(rounds, column("modes"), "^-", color="#AA4499", label="modes")
    for axes, name in ((left, "error"), (right, "number")):
        axes.set(xlabel="round", ylabel=name, xlim=(0.5, len(rounds) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.set_ylim(bottom=0)
    return legend_below(figure)


def payoff(contents: Contents) -> Figure | None:
    record = contents.record
    if not (record.fit_seconds > 0 and record.full_seconds > 0 and record.online_seconds > 0):
        return None
    figure, (axes,) = panels_of(1)
    queries = np.geomspace(1, max(1e4, 100 * min(record.break_even, 1e6)), 200)
    axes.loglog(queries, queries * record.full_seconds, color=SOLVER, label="the simulator")
    axes.loglog(
        queries,
        record.fit_seconds + queries * record.online_seconds,
        color=OURS,
        label="the fit, then the surrogate",
    )
    if 1 <= record.break_even < queries[-1]:
        axes.plot(record.break_even, record.break_even * record.full_seconds, "o", color=ALARM)
    axes.set(xlabel="queries", ylabel="seconds in all")
    return legend_below(figure)
