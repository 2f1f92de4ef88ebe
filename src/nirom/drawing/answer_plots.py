"""The figures of the answers that the analyses give."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nirom.drawing.axes import ALARM, literal
from nirom.drawing.fonts import lettered
from nirom.drawing.panels import GREY, OURS, SOLVER, legend_below, panels_of
from nirom.errors import InputError


def plot(answer: Any) -> Figure:
    """Draw what `sensitivity`, `propagate`, `optimize` or `calibrate` returned, or its file holds.

    Returns:
        A Matplotlib figure.
    """
    if (kind := getattr(answer, "attrs", {}).get("kind")) not in _FIGURES:
        raise InputError("plot draws the dataset of an analysis. For a run, use the surrogate's own plot.")
    units = json.loads(answer.attrs["units"])

    def titled(name: Any) -> str:
        return literal(f"{name} [{units[name]}]" if name in units else str(name))

    return lettered(legend_below(_FIGURES[kind](answer, titled)))


Titler = Callable[[Any], str]


def _indices(answer: Any, titled: Titler) -> Figure:
    answer = answer if "output" in answer.dims else answer.expand_dims("output")
    figure, panels = panels_of(answer.sizes["output"], max(2.5, 0.35 * answer.sizes["parameter"]))
    rows = np.arange(answer.sizes["parameter"])
    for k, axes in enumerate(panels):
        own = answer.isel(output=k)
        for name, shift, colour, label in (
            ("first_order", -0.2, OURS, "alone"),
            ("total", 0.2, GREY, "with others"),
        ):
            bars = np.abs([own[f"{name}_{side}"] - own[name] for side in ("lower", "upper")])
            axes.barh(rows + shift, own[name], 0.4, xerr=bars, color=colour, label=label)
        axes.set_yticks(rows, [literal(str(name)) for name in own.parameter.values])
        axes.set(
            xlabel="share of the variance",
            title=titled(own.output.item()),
            xlim=(0, 1),
            ylim=(len(rows) - 0.5, -0.5),
        )
    return figure


def _spreads(answer: Any, titled: Titler) -> Figure:
    answer = answer if "output" in answer.dims else answer.expand_dims("output")
    figure, panels = panels_of(answer.sizes["output"])
    for k, axes in enumerate(panels):
        own = answer.isel(output=k)
        axes.stairs(own.density.values, own.edges.values, fill=True, color=OURS)
        axes.axvline(own["mean"].item(), color=SOLVER, linewidth=1, label="mean")
        for end in filter(np.isfinite, own.limit.values):
            axes.axvline(end, color=ALARM, linestyle="--", label="limit")
            ends = (own[f"probability_{side}"].item() for side in ("lower", "upper"))
            axes.set_title("beyond: {:.2g} ({:.2g} to {:.2g})".format(own.probability.item(), *ends), size=10)
        axes.set(xlabel=titled(own.output.item()), ylabel="density", yticks=[])
    return figure


def _trade_offs(answer: Any, titled: Titler) -> Figure:
    """Draw the optimum among other designs, against each constraint."""
    objective, ends = answer.attrs["objective"], answer.limit.values
    figure, panels = panels_of(max(answer.sizes["constraint"], 1))
    meets = ((ends[:, 0] <= answer.sampled.values) & (answer.sampled.values <= ends[:, 1])).all(axis=1)
    values, best = answer.sampled_objective.values, answer[objective].item()
    for k, (axes, name) in enumerate(zip(panels, answer.constraint.values, strict=False)):
        for rows, colour, label in ((~meets, GREY, "breaks a limit"), (meets, OURS, "meets all limits")):
            axes.plot(
                answer.sampled.values[rows, k], values[rows], ".", color=colour, markersize=4, label=label
            )
        for end in filter(np.isfinite, ends[k]):
            axes.axvline(end, color=ALARM, linestyle="--", linewidth=1)
        axes.plot(answer[name].item(), best, "*", color=ALARM, markersize=14, label="optimum")
        axes.set(xlabel=titled(name), ylabel=titled(objective))
    if not answer.sizes["constraint"]:
        panels[0].hist(values[np.isfinite(values)], 30, color=OURS, label="other designs")
        panels[0].axvline(best, color=ALARM, label="optimum")
        panels[0].set(xlabel=titled(objective), yticks=[])
    return figure


def _posterior(answer: Any, titled: Titler) -> Figure:
    """Draw each parameter that was not held, and then each output's readings beside the fit."""
    choices = json.loads(answer.attrs["choices"])
    names = [
        name
        for name in answer.parameter.values
        if name in choices or np.ptp(answer.mu.sel(parameter=name).values)
    ]
    outputs = list(dict.fromkeys(answer.output.values))
    is_timed = "time" in answer.coords and len(outputs) < answer.sizes["reading"]
    figure, panels = panels_of(len(names) + (len(outputs) if is_timed else 1))
    for axes, name in zip(panels, names, strict=False):
        draws = answer.mu.sel(parameter=name).values.ravel()
        axes.hist(draws, np.arange(len(choices[name]) + 1) - 0.5 if name in choices else 40, color=OURS)
        axes.set(xlabel=titled(name), yticks=[])
        axes.locator_params("x", nbins=4)
        if name in choices:
            axes.set_xticks(range(len(choices[name])), list(map(literal, choices[name])))
    if not is_timed:
        misses = (answer.observed - answer.fitted) / answer.noise
        panels[-1].axhspan(-2, 2, color="0.9")
        panels[-1].plot(
            [literal(str(name)) for name in answer.output.values],
            misses,
            "o",
            color=SOLVER,
            label="a reading",
        )
        panels[-1].set_ylabel("reading − fit, over the noise")
    for axes, name in zip(panels[len(names) :], outputs * is_timed, strict=False):
        own = answer.isel(reading=answer.output.values == name).sortby("time")
        axes.fill_between(own.time, own.fitted_lower, own.fitted_upper, color=OURS, alpha=0.3, linewidth=0)
        axes.plot(own.time, own.fitted, color=OURS, label="the fit, with its 95% band")
        axes.errorbar(own.time, own.observed, own.noise, fmt=".", color=SOLVER, label="a reading")
        axes.set(xlabel=titled("time"), ylabel=titled(name))
    return figure


_FIGURES = {"sensitivity": _indices, "propagate": _spreads, "optimize": _trade_offs, "calibrate": _posterior}
