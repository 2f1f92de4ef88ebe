"""Figures of the surrogates' errors: over time, against cost, and against the number of modes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from nirom.study.figures.style import COLOURS, MARKERS, legend_below, look, panels, say
from nirom.study.summary import as_table, fair_errors, pareto_front
from nirom.study.tables import LABELS, percent
from nirom.study.trajectories import FITTED, FROM_RUNS, OURS

# Each row of panels, and the integrators that stand for it, the first that a model has.
ROWS = {"RK4": ("rk4", "auto"), "backward Euler": ("be_newton", "be_fixed_point")}
REFERENCES = {"fom": "the full model", "rom": "Galerkin"}
NO_REFERENCE = "there is no such reference for this problem"


def errors(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    figure, grid = panels(f"{options['title']}: error over time", 2, 2, (3.9, 2.8))
    for pair, (scheme, integrators) in zip(grid, ROWS.items(), strict=True):
        for axes, (key, reference) in zip(pair, REFERENCES.items(), strict=True):
            for result in results:
                model = result.attrs["model"]
                for name in [name for name in integrators if name in result.integrator.values][:1]:
                    curve = result[f"error_{key}_curve"].sel(integrator=name)
                    style = {"linestyle": "--", "zorder": 5, "linewidth": 1} if model == "galerkin" else {}
                    if (curve > 0).any():
                        axes.semilogy(result.time, curve.where(curve > 0), **look(model), **style)
            axes.set(xlabel="time", ylabel=f"error against {reference}", title=scheme)
            if not axes.lines:
                say(axes, NO_REFERENCE)
    legend_below(figure)
    return figure


def pareto(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    table = fair_errors(as_table(results[0]))
    table = table[(table.problem == options["name"]) & (table.status == "ok") & (table.model != "fom")]
    figure, grid = panels(f"{options['title']}: error against cost", 2, 2, (3.9, 2.9))
    for pair, (scheme, integrators) in zip(grid, ROWS.items(), strict=True):
        rows = table[table.integrator.isin(integrators)]
        rows = (
            rows.assign(rank=rows.integrator.map(integrators.index))
            .sort_values("rank", kind="stable")
            .drop_duplicates("model")
        )
        for axes, (key, reference) in zip(pair, REFERENCES.items(), strict=True):
            cost, error = f"tau_{key}", f"error_{key}"
            shown = rows[(rows[error] > 0) & np.isfinite(rows[error]) & rows[cost].notna()]
            axes.set(
                title=scheme, xlabel=f"time relative to {reference}", ylabel=f"error against {reference}"
            )
            if shown.empty:
                say(axes, NO_REFERENCE)
                continue
            front = pareto_front(shown, cost, error)
            axes.step(front[cost], front[error], where="post", color="0.6", linewidth=1, label="Pareto front")
            for _, row in shown.iterrows():
                size = 14 if row.model in FITTED else 8.5
                axes.loglog(
                    row[cost],
                    row[error],
                    MARKERS[row.model],
                    markersize=size,
                    markeredgecolor="white",
                    markeredgewidth=0.5,
                    color=COLOURS[row.model],
                    label=f"{LABELS[row.model]}, {row.modes} modes"
                    + ",\nworst unseen" * (row.model in FITTED),
                )
                if row.model in FITTED:
                    text, place = f"{row.modes} modes", (row[cost], row[error])
                    axes.annotate(text, place, (9, -2), textcoords="offset points", fontsize=8)
            compiled = (shown.compiled_seconds * shown[cost] / shown.online_seconds).max()
            if key == "fom" and compiled > 0:
                axes.axvline(compiled, color=COLOURS["fom"], linestyle=":", label="Full model, compiled")
            axes.margins(0.08)
            if np.ptp(np.log10(axes.get_xlim())) > 1:  # a decade has a label, and those between would collide
                axes.tick_params(axis="x", which="minor", labelbottom=False)
    legend_below(figure, 3)
    return figure


def modes(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    figure, ((axes,),) = panels(f"{options['title']}: error against modes", 1, 1, (6.6, 3.8))
    counts = np.array([result.attrs["modes"] for result in results])
    methods = dict.fromkeys(method for result in results for method in result.approach.values.tolist())
    for place, method in enumerate(methods):
        worst = np.array(
            [
                float(r.error.sel(approach=method).max()) if method in r.approach.values else np.nan
                for r in results
            ]
        )
        label = LABELS[method] if method in ("galerkin", OURS) else f"paper's recipe, {LABELS[method]}"
        style = {
            "color": COLOURS[method],
            "marker": MARKERS[method],
            "markersize": 10 if method == OURS else 5,
        }
        axes.semilogy(
            counts,
            np.where(worst < 10, worst, np.nan),
            "--" if method == "galerkin" else "-",
            label=label,
            **style,
        )
        if (failed := counts[worst >= 10]).size:
            height = np.full(failed.size, 1.03 + 0.04 * place)
            axes.plot(
                failed,
                height,
                "x",
                color=COLOURS[method],
                transform=axes.get_xaxis_transform(),
                clip_on=False,
            )
    if any((result.error >= 10).any() for result in results):
        axes.plot([], [], "x", color="0.3", label="diverged")
    axes.set(
        xlabel="modes", ylabel=f"worst error at {results[0].sizes['run']} unseen parameters", xticks=counts
    )
    legend_below(figure, 3)
    return figure


def estimates(results: Sequence[xr.Dataset], options: Mapping[str, Any]) -> Figure:
    """Draw the estimated against the true error, of the fit to a tolerance and any from runs alone."""
    figure, ((axes,),) = panels(f"{options['title']}: estimated against true error", 1, 1, (5.4, 4.4))
    axes.set(xlabel="true error, over what is allowed", ylabel="estimated error, over what is allowed")
    shown = [np.array([own.true_error, own.estimated_error]).clip(1e-6, 1e3) for own in results]
    for model, result, points in zip((OURS, FROM_RUNS), results, shown, strict=False):
        label = f"{LABELS[model]}: 95% intervals hold {percent(result.coverage.values.mean())}"
        axes.loglog(*points, "o", color=COLOURS[model], markersize=5, alpha=0.7, label=label)
    ends = np.hstack(shown).min() / 1.5, 1.5 * max(np.hstack(shown).max(), 2)
    axes.plot(ends, ends, color="0.5", linewidth=1, label="estimate = truth")
    axes.axhline(1, color="k", linestyle="--", linewidth=1, label="trusted below this")
    axes.fill_between(
        [2, ends[1]],
        ends[0],
        1,
        color="#CC1122",
        alpha=0.15,
        linewidth=0,
        label="trusted, and twice too far off",
    )
    axes.set(xlim=ends, ylim=ends)
    legend_below(figure, 2)
    return figure
