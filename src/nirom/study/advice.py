"""Which model to choose, worked out from the summary."""

from typing import NamedTuple

import pandas as pd

from nirom.regression.registry import REGRESSORS
from nirom.study.summary import fair_errors
from nirom.study.tables import LABELS, Table, duration, shown
from nirom.study.trajectories import FROM_RUNS, OURS

NEARLY = 1.1  # an error within this factor of the best counts as equal


class Advice(NamedTuple):
    """A small table of the models to choose among, and what it shows."""

    table: Table
    sentences: list[str]


def advise(rows: pd.DataFrame, title: str) -> Advice:
    """Return the advice on the rows of one problem. A model is advised only if no other beats it."""
    rows = fair_errors(rows)
    finished = rows[rows.status == "ok"].dropna(subset=["error_fom", "online_seconds"])
    kinds = (finished.model.isin(REGRESSORS), finished.model == OURS, finished.model == FROM_RUNS)
    options = [_fastest_of_the_best(finished[kind]) for kind in kinds if kind.any()]
    cells = [
        [
            _named(own),
            str(own.modes),
            shown(own.error_fom),
            duration(own.online_seconds),
            duration(own.state_seconds),
        ]
        for own in options
    ]
    full = rows[(rows.model == "fom") & (rows.status == "ok")]
    for name, seconds in (
        ("The full model", full.online_seconds),
        ("The full model, compiled", full.compiled_seconds),
    ):
        cells += [[name, "–", "–", "–", duration(seconds.min())]] if seconds.min() > 0 else []
    sentences = []
    if options:
        best, fastest = (
            _fastest_of_the_best(pd.DataFrame(options)),
            min(options, key=lambda own: own.online_seconds),
        )
        sentences.append(
            f"Choose {_named(best)}: none is faster, or clearly more accurate."
            if best.model == fastest.model
            else f"For accuracy choose {_named(best)}, and for speed {_named(fastest)}."
        )
    if len(failed := rows[rows.status != "ok"]):
        sentences.append(f"These diverged: {'; '.join(_named(row) for _, row in failed.iterrows())}.")
    header = ["model", "modes", "error", "to the reduced trajectory", "to the whole state"]
    return Advice(Table(title, header, cells), sentences)


def _fastest_of_the_best(rows: pd.DataFrame) -> pd.Series:
    return rows.loc[rows.online_seconds.where(rows.error_fom <= NEARLY * rows.error_fom.min()).idxmin()]


def _named(row: pd.Series) -> str:
    if row.integrator == "auto":
        return str(LABELS[row.model])
    integrator = LABELS[row.integrator]
    return f"{LABELS[row.model]} with {'backward Euler by ' * row.integrator.startswith('be_')}{integrator}"
