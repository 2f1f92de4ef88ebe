"""The paper's tables with ours beside them, and the other tables of the report."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nirom.regression.registry import REGRESSORS
from nirom.study.summary import fair_errors
from nirom.study.trajectories import FITTED, FROM_RUNS, OURS, REFINED, SCHEME

# The four result tables of Bai and Peng (2021).
PAPER = Path(__file__).with_name("paper_tables.csv")
KEYS = ["problem", "integrator", "model"]
LABELS = {
    **{name: regressor.label for name, regressor in REGRESSORS.items()},
    "fom": "Full model",
    "galerkin": "Galerkin",
    OURS: "nirom.fit",
    FROM_RUNS: "nirom.fit, runs only",
    REFINED: "SINDy, refined",
    "rk4": "RK4",
    "backward_euler": "backward Euler",
    "be_newton": "Newton",
    "be_fixed_point": "fixed point",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"## {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def shown(value: Any) -> str:
    """A number to three digits; a dash where there is none."""
    if pd.isna(value):
        return "–"
    return "diverged" if np.isinf(value) else f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"


def percent(share: Any) -> str:
    return "–" if pd.isna(share) else f"{float(share):.1%}"


def _coverage(result: xr.Dataset) -> str:
    return percent(result.coverage.values.mean() if result.coverage.size else np.nan)


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("s", 1), ("ms", 1e-3)) if seconds >= s), ("µs", 1e-6))
    return "–" if pd.isna(seconds) else f"{float(f'{seconds / size:.3g}'):g} {unit}"


# Of the paper's tables: each column's heading, and how its values are shown.
_COLUMNS = {
    "online_seconds": ("time", duration),
    "paper_online_seconds": ("paper", duration),
    "state_seconds": ("to the whole state", duration),
    "compiled_seconds": ("compiled full model", duration),
    "error_fom": ("error against the full model", shown),
    "paper_error_fom": ("paper", shown),
    "error_rom": ("against Galerkin", shown),
    "paper_error_rom": ("paper", shown),
    "coverage": ("95% intervals hold", percent),
}


def comparison(summary: pd.DataFrame) -> pd.DataFrame:
    """Our rows of the paper's models, with the paper's values where it has any."""
    paper = pd.read_csv(PAPER).set_index(KEYS).add_prefix("paper_").reset_index()
    ours = summary[
        ~summary.model.isin([*FITTED, REFINED])
        & ((summary.integrator != "auto") | ~summary.problem.isin(paper.problem))
    ]
    rows = ours[[*KEYS, "status", "online_seconds", "error_fom", "error_rom"]].merge(paper, "left", KEYS)
    return rows.merge(ours[[*KEYS, "state_seconds", "compiled_seconds"]], "left", KEYS)


def complexity(summary: pd.DataFrame) -> pd.DataFrame:
    """The paper's cost per evaluation, and the measured one: an RK4 run over its four evaluations a step."""
    rows = summary[(summary.integrator == "rk4") & summary.model.isin(REGRESSORS)]
    return rows[["problem", "model"]].assign(
        paper_complexity=[REGRESSORS[model].complexity for model in rows.model],
        nanoseconds_per_evaluation=1e9 * rows.online_seconds / (4 * rows.steps),
    )


def paper_tables(summary: pd.DataFrame, titles: Mapping[str, str]) -> list[Table]:
    """Return the tables of the regressors. Each ends with nirom's own fit, which alone has intervals."""
    fitted = summary[summary.model.isin(FITTED) & (summary.integrator != "auto")]
    tables, rows = [], pd.concat([comparison(summary), fair_errors(fitted)])
    schemes = rows.integrator.map(SCHEME | {"auto": "own solver"})
    for (problem, scheme), group in rows.groupby([rows.problem, schemes], sort=False):
        columns = {
            key: column
            for key, column in _COLUMNS.items()
            if not key.startswith(("paper_", "compiled_", "coverage")) or group[key].notna().any()
        }
        body = []
        for row in group.to_dict("records"):
            if row["model"] in ("fom", "galerkin") and row["integrator"] == "be_fixed_point":
                continue  # the same run as under Newton
            name = LABELS[row["model"]] + (
                f", {LABELS[row['integrator']]}" if scheme == "backward_euler" else ""
            )
            cells = [text(row[key]) for key, (_, text) in columns.items()]
            body.append([name, *(["diverged", *cells[1:]] if row["status"] != "ok" else cells)])
        header = ["model", *(heading for heading, _ in columns.values())]
        tables.append(Table(f"{titles[problem]}, {LABELS.get(scheme, scheme)}", header, body))
    costs = complexity(summary)
    by_problem = costs.pivot(index="model", columns="problem", values="nanoseconds_per_evaluation")
    body = [
        [
            LABELS[model],
            REGRESSORS[model].complexity,
            *("–" if pd.isna(ns) else f"{ns:,.0f}" for ns in by_problem.loc[model]),
        ]
        for model in costs.model.unique()
    ]
    header = ["model", "complexity in the paper", *(f"ns on {titles[name]}" for name in by_problem.columns)]
    return [*tables, Table("Cost of one evaluation", header, body)]


def settings_table(sweeps: Sequence[xr.Dataset]) -> Table:
    body = []
    for sweep in sweeps:
        chosen = sweep.isel(candidate=int(sweep.chosen))
        settings = ", ".join(
            f"{name} = {value}" for name, value in json.loads(sweep.attrs["settings"]).items()
        )
        errors = shown(float(chosen.training_error)), shown(float(chosen.validation_error))
        body.append(
            [LABELS[sweep.attrs["model"]], settings + " (stopped at the cap)" * bool(chosen.capped), *errors]
        )
    return Table("Chosen settings", ["model", "settings", "training error", "validation error"], body)


def bound_table(bound: xr.Dataset) -> Table:
    body = [
        [
            LABELS[model],
            shown(row.C),
            f"1e{row.log10_bound:.0f}",
            shown(row.observed),
            shown(np.round(row.log10_looseness)),
        ]
        for model, row in bound.to_dataframe().iterrows()
    ]
    header = ["model", "C", "estimated bound", "observed error", "orders of magnitude between them"]
    return Table(f"The lemma's bound, estimated with K = {float(bound.K):.3g}", header, body)


def design_table(designs: Mapping[str, xr.Dataset]) -> Table:
    body = [
        [name, str(d.sizes["sample"]), shown(float(d.distance)), shown(float(d.plain_distance.max()))]
        for name, d in designs.items()
    ]
    return Table(
        "Smallest distance in the designs", ["set", "points", "optimised", "best of 20 plain designs"], body
    )


def tolerance_table(results: Sequence[tuple[str, xr.Dataset]]) -> Table:
    """Of fits, each with its title."""
    body = []
    for title, result in results:
        facts = result.attrs
        worst = max(result.error.values.ravel(), default=np.nan)
        errors = facts["asked"], shown(facts["validation_error"]), shown(worst), _coverage(result)
        counts = map(str, (facts["modes"], facts["model"], facts["full_runs"], facts["samples"]))
        body.append([title, *errors, *counts, duration(facts["fit_seconds"]), facts["limit"] or "none"])
    header = (
        "problem,tolerance,validation error,worst unseen error,95% intervals hold,modes,model,full runs,"
        "samples,fit time,warning"
    )
    return Table("Fits to a tolerance", header.split(","), body)


def gallery_table(rows: Sequence[tuple[str, xr.Dataset, xr.Dataset]]) -> Table:
    """Of each problem's title, errors and speeds. A fit that missed gets no speed-up."""
    body = []
    for title, errors, speed in rows:
        facts, (solver, _, _) = errors.attrs, speed.seconds.values
        error = shown(float(errors.error.max())) + " (miss)" * bool(facts["limit"])
        ratios = ("–" if facts["limit"] else f"{ratio:,.0f}×" for ratio in speed.ratio.values[1:])
        fit = (
            speed.attrs["method"],
            str(facts["modes"]),
            str(facts["full_runs"]),
            duration(facts["fit_seconds"]),
        )
        body.append(
            [
                title,
                facts["asked"],
                error,
                _coverage(errors),
                *fit,
                f"{duration(solver)}: {speed.solver}",
                *ratios,
            ]
        )
    header = (
        "problem,tolerance,worst error,95% intervals hold,method,modes,runs,fit time,solver and rtol,"
        "to outputs,to the state"
    )
    return Table("The gallery", header.split(","), body)
