"""The summary: a row for each problem, integrator and model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nirom.io.writing import write_csv
from nirom.study.full_runs import INTEGRATOR
from nirom.study.tidy import described
from nirom.study.trajectories import FITTED, SCHEME

COLUMNS = {
    "problem": "problem",
    "integrator": "time integrator",
    "model": "model; fom is the full one, auto that fitted to a tolerance, runs that from runs alone, "
    "and refined that of SINDy after training on paths",
    "modes": "size of the state",
    "steps": "time steps; output intervals for the auto integrator",
    "status": "ok or diverged",
    "online_seconds": "median seconds from parameters to trajectory",
    "online_spread": "interquartile range of those seconds",
    "lift_seconds": "median seconds to lift the RK4 trajectory to the full state",
    "error_fom": "time-averaged relative error against the full model",
    "error_rom": "time-averaged relative error against the Galerkin model",
    "tau_fom": "online time over that of the full model",
    "tau_rom": "online time over that of the Galerkin model",
    "unconverged_steps": "implicit steps that ended unconverged",
    "note": "why a value is missing",
    "state_seconds": "median seconds from parameters to the whole state, by predict",
    "compiled_seconds": "median seconds of the compiled full model by the same steps (RK4 for auto)",
    "error_unseen": "for the models fitted to a tolerance, error_fom at its worst over the unseen parameters",
    "coverage": "for those models, the share of the true states there that their 95% intervals hold",
}
COMPILED = "compiled"  # the compiled full model, among the models of a timing


def through_predict(integrator: str) -> str:
    """The task of a timing that ends with the whole state."""
    return f"{integrator}, predict"


def problem_rows(
    name: str,
    references: Mapping[str, xr.Dataset],
    trajectories: Sequence[xr.Dataset],
    timing: xr.Dataset,
    unseen: Mapping[str, xr.Dataset],
) -> Iterator[dict[str, Any]]:
    """All times in a ratio come from `timing`, which is one job. `unseen` has our own models' errors."""
    times = timing.to_dataframe().set_index(["model", "task"])
    median, spread = times.seconds.to_dict(), (times.upper_quartile - times.lower_quartile).to_dict()

    def row(model: str, integrator: str, **facts: Any) -> dict[str, Any]:
        shared = "auto" if integrator == "auto" else INTEGRATOR[SCHEME[integrator]]  # Newton serves both
        key = model, shared if model in ("fom", "galerkin") else integrator
        seconds = median.get(key, np.nan)
        return {
            **dict.fromkeys(COLUMNS, np.nan),
            "problem": name,
            "integrator": integrator,
            "model": model,
            "online_seconds": seconds,
            "online_spread": spread.get(key, np.nan),
            "lift_seconds": median.get((model, "lifting"), np.nan),
            "tau_fom": seconds / median.get(("fom", shared), median["fom", "auto"]),
            "tau_rom": seconds / median.get(("galerkin", shared), np.nan),
            "state_seconds": seconds
            if model == "fom"
            else median.get((model, through_predict(integrator)), np.nan),
            "compiled_seconds": median.get((COMPILED, INTEGRATOR[SCHEME[integrator]]), np.nan),
            "error_unseen": float(unseen[model].error.sel(approach=integrator).max())
            if model in FITTED
            else np.nan,
            "coverage": float(unseen[model].coverage.sel(approach=integrator).mean())
            if model in FITTED
            else np.nan,
            **facts,
        }

    for integrator, scheme in SCHEME.items():
        run = references[scheme]
        status, note = ("ok", "") if integrator == "auto" else (run.attrs["status"], run.attrs["note"])
        if integrator == "auto" or status == "diverged" or run.attrs["solver"] != "auto":
            sizes = {"modes": run.sizes["dof"], "steps": run.sizes["time"] - 1}
            yield row("fom", integrator, status=status, note=note, unconverged_steps=0, **sizes)
        for dataset in trajectories:
            if integrator in dataset.integrator.values:
                one = dataset.sel(integrator=integrator)
                facts = {
                    key: one[key].item() for key in ("steps", "status", "error_fom", "error_rom", "note")
                }
                yield row(
                    dataset.attrs["model"],
                    integrator,
                    modes=one.sizes["mode"],
                    unconverged_steps=one.unconverged.item(),
                    **facts,
                )


def summary_dataset(rows: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    return described(
        "Summary of the study",
        **{name: ("row", np.array([row[name] for row in rows]), text) for name, text in COLUMNS.items()},
    )


def as_table(summary: xr.Dataset) -> pd.DataFrame:
    """Columns that an older summary lacks are empty."""
    return summary.to_dataframe().reset_index(drop=True).reindex(columns=list(COLUMNS))


def fair_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """With our models' `error_fom` taken at the unseen parameters: they may have trained at the test one."""
    return rows.assign(error_fom=rows.error_fom.where(~rows.model.isin(FITTED), rows.error_unseen))


def write_table(table: pd.DataFrame, path: str) -> None:
    write_csv(list(table.columns), table.itertuples(index=False), path)


def pareto_front(rows: pd.DataFrame, cost: str, error: str) -> pd.DataFrame:
    """The rows that no other beats in both `cost` and `error`, cheapest first."""
    rows = rows.dropna(subset=[cost, error]).sort_values([cost, error])
    return rows[rows[error] < rows[error].cummin().shift(fill_value=np.inf)]
