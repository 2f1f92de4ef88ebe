"""Figures of the full model: step verification, solutions and singular values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from nirom._util.checks import Array
from nirom.drawing.axes import colours_for, literal, paint, trace
from nirom.drawing.views import Patches, Profile, Sheet, View, edges, views_of
from nirom.io.geometry_files import restored_geometry
from nirom.study.figures.style import legend_below, panels, say, ticks_at
from nirom.study.plan import SCHEMES
from nirom.study.tables import LABELS


def verification(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    figure, grid = panels(f"{options['title']}: time-step verification", 2, 2, (3.8, 2.5))
    for (left, right), scheme, result in zip(grid, SCHEMES, results, strict=True):
        steps, order = result.steps.values, int(result.expected_order)
        if not result.stable.any():
            for axes in (left, right):
                say(axes, result.attrs["note"] or f"{LABELS[scheme]} is unstable at every count")
            continue
        left.loglog(steps, result.error, "o-", color="0.15", label="observed")
        first = int(np.argmax(result.stable.values))
        slope = float(result.error[first]) * (steps[first:] / steps[first]) ** -float(order)
        left.loglog(
            steps[first:], np.where(slope > 1e-15, slope, np.nan), "--", color="0.6", label="asymptotic order"
        )
        right.semilogx(steps, result.order, "o-", color="0.15")
        right.axhline(order, linestyle="--", color="0.6")
        left.set(ylabel="error of the final state", title=LABELS[scheme])
        right.set(
            ylabel="observed order",
            title=LABELS[scheme],
            ylim=(0, max(1.25 * order, 1.1 * np.nan_to_num(result.order).max())),
        )
        for axes in (left, right):
            if (unstable := steps[~result.stable.values]).size:
                edge = {"transform": axes.get_xaxis_transform(), "clip_on": False}
                axes.plot(
                    unstable, np.full(unstable.size, 0.95), "x", color="#CC1122", label="unstable", **edge
                )
            axes.axvline(
                options["steps"][scheme], color="#4477AA", linewidth=4, alpha=0.3, label="steps used"
            )
            if result.rule_steps:
                axes.axvline(int(result.rule_steps), color="#117733", linestyle=":", label="99 % rule")
            axes.set(
                xlabel="time steps", xlim=(steps[0] / 1.3, max(steps[-1], options["steps"][scheme]) * 1.3)
            )
            ticks_at(axes, steps[::2])
    legend_below(figure)
    return figure


def solution(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    (run,) = results
    title = f"{options['title']}: solution at " + ", ".join(
        f"{n} = {v:g}" for n, v in zip(run.parameter.values, run.mu.values, strict=True)
    )
    views, states, times = _views(run, options["square"]), run.state.values.copy(), run.time.values
    states[:, run.absent.values if "absent" in run else []] = np.nan
    figure, grid = panels(title, len(views), 2, (3.9, 3.0))
    for view, (left, right) in zip(views, grid, strict=True):
        if isinstance(view, Sheet | Patches):
            _surface(figure, (left, right), view, states, times)
            continue
        line = view if isinstance(view, Profile) else Profile(view.title, view.unknowns, ("",), np.zeros(1))
        rows = np.linspace(0, len(states) - 1, 6).astype(int)
        trace(left, line, states[rows], times[rows])
        left.set(ylabel=literal(view.title))
        if len(line.x) == 1:
            right.plot(times, states[:, view.unknowns], color="0.15")
            right.set(xlabel="time", ylabel=literal(view.title))
            continue
        picture = right.pcolormesh(
            edges(line.x), edges(times), states[:, view.unknowns], cmap="viridis", rasterized=True
        )
        right.set(xlabel=literal(line.labels[0]), ylabel="time")
        right.grid(False)
        figure.colorbar(picture, ax=right, label=literal(view.title))
    legend_below(figure, 6)
    return figure


def _views(run: xr.Dataset, square: bool) -> list[View]:
    """Without a geometry, `square` puts the state on the interior nodes of the unit square."""
    geometry, dof = restored_geometry(run, run.attrs), run.sizes["dof"]
    if geometry.arrays:
        return views_of(geometry, geometry.shown(dof))
    if square:
        line = np.linspace(0, 1, (side := round(dof**0.5)) + 2)[1:-1]
        return [Sheet("u", np.arange(dof).reshape(side, side), ("x", "y"), line, line)]
    fields = (
        (str(name), np.flatnonzero(run.field_of.values == k)) for k, name in enumerate(run.field.values)
    )
    return [Profile(name, own, ("unknown",), np.arange(float(len(own)))) for name, own in fields]


def _surface(
    figure: Figure, row: tuple[Any, Any], view: Sheet | Patches, states: Array, times: Array
) -> None:
    """The final state, beside the same in relief; or on a mesh, beside the state half-way."""
    (left, right), middle = row, len(times) // 2
    colours = colours_for(states[[middle, -1] if isinstance(view, Patches) else [-1]][:, view.unknowns])
    figure.colorbar(paint(right, view, states[-1], colours), ax=right, label=literal(view.title))
    right.set_title(f"t = {times[-1]:g}")
    if isinstance(view, Patches):
        paint(left, view, states[middle], colours)
        left.set_title(f"t = {times[middle]:g}")
        return
    left.remove()
    left = figure.add_subplot(left.get_subplotspec(), projection="3d")
    left.plot_surface(*np.meshgrid(view.x, view.y), states[-1, view.unknowns], linewidth=0, **colours)
    left.set(xlabel=literal(view.labels[0]), ylabel=literal(view.labels[1]), zlabel=literal(view.title))
    left.set_box_aspect(None, zoom=0.88)


def singular_values(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    (basis,) = results
    values, modes = basis.singular_values.values, basis.sizes["mode"]
    shown = min(len(values), max(50, 2 * modes))
    left_out = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / (values**2).sum())
    figure, ((left, right),) = panels(f"{options['title']}: POD of the corner runs", 1, 2)
    left.semilogy(np.arange(1, shown + 1), values[:shown] / values[0], "o", color="0.15", markersize=3)
    left.set(xlabel="mode", ylabel="singular value, over the first")
    right.semilogy(np.arange(shown), left_out[:shown], "o", color="0.15", markersize=3)
    right.set(xlabel="modes kept", ylabel="share of the norm left out")
    for axes in (left, right):
        axes.axvline(modes, color="#4477AA", linewidth=4, alpha=0.3, label=f"{modes} modes used")
    legend_below(figure)
    return figure
