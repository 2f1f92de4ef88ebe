"""Figures of the full model: step verification, solutions and singular values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure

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
    if options["square"]:
        return _surface(run, title)
    figure, grid = panels(title, run.sizes["field"], 2, (3.9, 2.8))
    for number, (left, right) in enumerate(grid):
        states, name = (
            run.state.values[:, run.field_of.values == number],
            str(run.field.values[number]).replace("$", r"\$"),
        )
        rows = np.linspace(0, len(states) - 1, 6).astype(int)
        for row, colour in zip(rows, sns.color_palette("crest", len(rows)), strict=True):
            left.plot(
                states[row],
                ".-" if states.shape[1] < 20 else "-",
                color=colour,
                label=f"t = {float(run.time[row]):.3g}",
            )
        left.set(xlabel="unknown", ylabel=name)
        picture = right.imshow(
            states,
            aspect="auto",
            origin="lower",
            cmap="viridis",
            extent=(0, states.shape[1], float(run.time[0]), float(run.time[-1])),
        )
        right.set(xlabel="unknown", ylabel="time")
        right.grid(False)
        figure.colorbar(picture, ax=right, label=name)
    legend_below(figure, 6)
    return figure


def _surface(run: xr.Dataset, title: str) -> Figure:
    """The final state on the interior nodes of the unit square."""
    side = round(run.sizes["dof"] ** 0.5)
    u = run.state.values[-1].reshape(side, side)
    x, y = np.meshgrid(*[np.arange(1, side + 1) / (side + 1)] * 2)
    colours = {"cmap": "RdBu_r", "vmin": -np.abs(u).max(), "vmax": np.abs(u).max()}
    figure, ((left, right),) = panels(f"{title}, t = {float(run.time[-1]):g}", 1, 2, (3.9, 3.2))
    left.remove()
    left = figure.add_subplot(right.get_gridspec()[0], projection="3d")
    left.plot_surface(x, y, u, linewidth=0, **colours)
    left.set(xlabel="x", ylabel="y", zlabel="u")
    left.set_box_aspect(None, zoom=0.88)
    figure.colorbar(right.contourf(x, y, u, 20, **colours), ax=right, label="u")
    right.set(xlabel="x", ylabel="y", aspect="equal")
    right.grid(False)
    return figure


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
