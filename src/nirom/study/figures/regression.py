"""Figures of the regressions: sweeps, learning curves, and the errors of the chosen settings."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nirom.regression.registry import REGRESSORS
from nirom.study.figures.style import COLOURS, panels, ticks_at
from nirom.study.tables import LABELS
from nirom.study.trajectories import REFINED

TRAINING = {"linestyle": "--", "marker": "o", "markerfacecolor": "white", "markersize": 4}
VALIDATION = {"linestyle": "-", "marker": "o", "markersize": 4}
CHOSEN = {
    "linestyle": "",
    "marker": "o",
    "markersize": 10,
    "markerfacecolor": "none",
    "markeredgecolor": "black",
}


def _per_model(title: str, results: Sequence[xr.Dataset], keys: Mapping[str, Any]) -> tuple[Figure, Any]:
    columns = 3 if len(results) == 9 else min(4, len(results))
    figure, grid = panels(title, -(-len(results) // columns), columns, (2.5 if columns > 2 else 3.5, 2.4))
    for axes in grid.flat[len(results) :]:
        axes.remove()
    for axes, result in zip(grid.flat, results, strict=False):
        axes.set(title=LABELS[result.attrs["model"]], xscale="log", yscale="log")
    for axes in grid[:, 0]:
        axes.set_ylabel("relative error")
    handles = [Line2D([], [], color="0.3", label=label, **style) for label, style in keys.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure, grid.flat


def _both_errors(axes: Any, x: Any, result: xr.Dataset) -> None:
    """A training error of zero, as for a model that interpolates, has no place on the axis."""
    colour, training = COLOURS[result.attrs["model"]], result.training_error.values
    axes.plot(x, np.where(training > 1e-14, training, np.nan), color=colour, **TRAINING)
    axes.plot(x, result.validation_error, color=colour, **VALIDATION)
    if (training <= 1e-14).all():
        axes.text(
            0.5,
            0.97,
            "training error is 0",
            transform=axes.transAxes,
            ha="center",
            va="top",
            color="0.4",
            size=8,
        )


def sweeps(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    """Along the setting that the paper varies, with the others at their chosen values."""
    keys = {"training": TRAINING, "validation": VALIDATION, "chosen": CHOSEN}
    figure, all_axes = _per_model(f"{options['title']}: hyperparameter sweeps", results, keys)
    for axes, sweep in zip(all_axes, results, strict=False):
        regressor, chosen = REGRESSORS[sweep.attrs["model"]], json.loads(sweep.attrs["settings"])
        varied = regressor.varied
        same = np.all(
            [sweep[name].values == value for name, value in chosen.items() if name != varied]
            or [sweep[varied].values >= 0],
            axis=0,
        )
        line = sweep.isel(candidate=same).sortby(varied)
        _both_errors(axes, line[varied], line)
        axes.plot(chosen[varied], sweep.validation_error[int(sweep.chosen)], **CHOSEN)
        axes.set_xlabel(regressor.settings[varied].meaning)
        if isinstance(chosen[varied], int):
            values = line[varied].values
            ticks_at(axes, values[:: -(len(values) // 5 + 1)])
    return figure


def learning(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    keys = {"training": TRAINING, "validation": VALIDATION}
    figure, all_axes = _per_model(f"{options['title']}: learning curves", results, keys)
    for axes, curve in zip(all_axes, results, strict=False):
        sizes = curve["size"].values
        _both_errors(axes, sizes, curve)
        if curve.attrs["model"] == REFINED:
            _limits_of_refinement(axes, curve)
            continue
        axes.set_xlabel("training samples")
        ticks_at(axes, sorted({sizes[0], sizes[len(sizes) // 2 - 1], sizes[-1]}))
    return figure


def _limits_of_refinement(axes: Any, curve: xr.Dataset) -> None:
    """These errors are of whole paths, and lie between those of the regression and of the projection."""
    for name, side in (("regression", "bottom"), ("projection", "top")):
        if 0 < (level := float(curve[f"{name}_error"])) < np.inf:
            axes.axhline(level, color="0.5", linewidth=1, linestyle=":")
            axes.text(
                0.98,
                level,
                name,
                transform=axes.get_yaxis_transform(),
                ha="right",
                va=side,
                color="0.4",
                size=8,
            )
    axes.set(xlabel="full runs", ylabel="worst error of a path")
    axes.margins(y=0.25)
    ticks_at(axes, curve["size"].values)


def bars(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    figure, ((axes,),) = panels(f"{options['title']}: errors of the chosen settings", 1, 1, (8.0, 3.0))
    for place, sweep in enumerate(results):
        chosen, colour = sweep.isel(candidate=int(sweep.chosen)), COLOURS[sweep.attrs["model"]]
        if chosen.training_error > 1e-14:
            axes.bar(
                place - 0.2,
                float(chosen.training_error),
                0.38,
                facecolor="white",
                edgecolor=colour,
                hatch="////",
            )
        else:
            axes.text(place - 0.2, 0.01, "0", transform=axes.get_xaxis_transform(), ha="center", color="0.4")
        axes.bar(place + 0.2, float(chosen.validation_error), 0.38, color=colour)
    axes.set(yscale="log", ylabel="relative error of the velocity")
    axes.set_ylim(bottom=axes.get_ylim()[0] / 3)
    axes.set_xticks(range(len(results)), [LABELS[sweep.attrs["model"]] for sweep in results])
    axes.grid(False, axis="x")
    handles = [
        Patch(facecolor="white", edgecolor="0.3", hatch="////", label="training"),
        Patch(color="0.3", label="validation"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure
