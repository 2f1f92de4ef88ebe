"""Which model to choose, worked out from the summary."""

import pandas as pd

from nirom.regression.registry import REGRESSORS
from nirom.study.summary import fair_errors
from nirom.study.tables import LABELS, duration, shown
from nirom.study.trajectories import FROM_RUNS, OURS

NEARLY = 1.1  # an error within this factor of the best counts as equal


def advise(rows: pd.DataFrame) -> list[str]:
    """A few sentences on the rows of one problem."""
    rows = fair_errors(rows)
    finished = rows[rows.status == "ok"].dropna(subset=["error_fom", "online_seconds"])
    paper, ours = finished[finished.model.isin(REGRESSORS)], finished[finished.model == OURS]
    sentences = []
    if len(paper):
        choice = _fastest_of_the_best(paper)
        sentences.append(
            f"Of the paper's models, choose {_named(choice)}: it is the fastest of those within "
            f"{NEARLY - 1:.0%} of the lowest error, with {_figures(choice)}."
        )
    if len(ours):
        best = ours.loc[ours.online_seconds.where(ours.error_fom <= 2 * ours.error_fom.min()).idxmin()]
        sentence = (
            f"{_named(best)} on {best.modes} modes has, at the worst unseen parameter, {_figures(best)}."
        )
        if len(paper):
            gain, time = choice.error_fom / best.error_fom, best.online_seconds / choice.online_seconds
            speed = f"takes {time:.2g} times as long" if time > 1 else f"is {1 / time:.2g} times as fast"
            if gain > NEARLY:
                when = " where accuracy matters" if time > 1 else ""
                sentence += (
                    f" Prefer it{when}: it is {gain:,.{int(gain < 10)}f} times as accurate, and {speed}."
                )
            else:
                sentence += f" It is no more accurate here, and {speed}."
        sentences.append(sentence)
    for _, row in finished[finished.model == FROM_RUNS].iterrows():
        sentences.append(
            f"From whole runs alone, nirom.fit has, at the worst unseen parameter, {_figures(row)}."
        )
    if len(full := rows[(rows.model == "fom") & (rows.status == "ok")].dropna(subset="online_seconds")):
        sentence = f"The full model gives the whole state in {duration(full.online_seconds.min())} at best"
        compiled = full.compiled_seconds.min()
        sentences.append(
            sentence + (f", and in {duration(compiled)} when compiled." if compiled > 0 else ".")
        )
    if len(failed := rows[rows.status != "ok"]):
        sentences.append(f"These diverged: {'; '.join(_named(row) for _, row in failed.iterrows())}.")
    return sentences


def _fastest_of_the_best(rows: pd.DataFrame) -> pd.Series:
    return rows.loc[rows.online_seconds.where(rows.error_fom <= NEARLY * rows.error_fom.min()).idxmin()]


def _named(row: pd.Series) -> str:
    integrator = "the auto integrator" if row.integrator == "auto" else LABELS[row.integrator]
    return f"{LABELS[row.model]} with {'backward Euler by ' * row.integrator.startswith('be_')}{integrator}"


def _figures(row: pd.Series) -> str:
    return (
        f"an error of {shown(row.error_fom)}, in {duration(row.online_seconds)} to the reduced trajectory "
        f"and {duration(row.state_seconds)} to the whole state"
    )
