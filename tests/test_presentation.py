"""The study's figures, tables and advice from given numbers, and what needs no run of it."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import yaml
from support import DATA, ROOT

from nirom.study.advice import advise
from nirom.study.bound import log_bound
from nirom.study.figures.surrogates import pareto
from nirom.study.job import read
from nirom.study.summary import COLUMNS, as_table, pareto_front, summary_dataset
from nirom.study.tables import paper_tables

# model: modes, seconds, the error at the test parameter, and that at the worst unseen one
ROWS = {
    "fom": (500, 100.0, np.nan, np.nan),
    "knn": (6, 1.0, 0.5, np.nan),
    "sindy": (6, 2.0, 0.105, np.nan),
    "vkoga": (6, 3.0, 0.1, np.nan),
    "svr2": (6, 4.0, 0.2, np.nan),
    "auto": (13, 5.0, 1e-9, 0.01),
}
SHARED = dict.fromkeys(COLUMNS, np.nan) | {"problem": "mine", "integrator": "rk4", "status": "ok", "steps": 9}
SUMMARY = summary_dataset(
    [
        SHARED
        | {"model": model, "modes": modes, "online_seconds": seconds, "tau_fom": seconds / 100}
        | {"error_fom": error, "error_unseen": unseen, "state_seconds": seconds + 20, "compiled_seconds": 7.0}
        for model, (modes, seconds, error, unseen) in ROWS.items()
    ]
)


def test_front_and_advice_follow_the_numbers():
    rows = as_table(SUMMARY)
    assert list(pareto_front(rows, "online_seconds", "error_fom").model) == ["knn", "sindy", "vkoga", "auto"]
    table, (choice,) = advise(rows, "Mine")
    paper, ours, full, compiled = table.rows
    assert (paper[0], *paper[3:]) == ("SINDy with RK4", "2 s", "22 s") and ours[2] == "0.01"
    assert (full[-1], compiled[-1]) == ("100 s", "7 s")
    assert choice == f"For accuracy choose {ours[0]}, and for speed SINDy with RK4."
    swift = rows.assign(online_seconds=rows.online_seconds.where(rows.model != "auto", 1e-3))
    assert advise(swift, "Mine").sentences[0].startswith(f"Choose {ours[0]}: none is faster")


def test_the_pareto_plot_scores_our_model_at_unseen_parameters_and_labels_the_modes():
    axes = pareto([SUMMARY], {"name": "mine", "title": "Mine"}).axes[0]
    lines = {line.get_label(): line.get_xydata()[0] for line in axes.lines}
    np.testing.assert_allclose(lines["nirom.fit, 13 modes,\nworst unseen"], [0.05, 0.01])
    np.testing.assert_allclose(lines["SINDy, 6 modes"], [0.02, 0.105])
    assert lines["Full model, compiled"][0] == pytest.approx(0.07)


def test_the_tables_give_the_whole_state_and_the_compiled_model_where_there_is_one():
    table = paper_tables(as_table(SUMMARY), {"mine": "Mine"})[0]
    row = dict(zip(table.header, table.rows[1], strict=True))
    assert [row[key] for key in ("time", "to the whole state", "compiled full model")] == [
        "1 s",
        "21 s",
        "7 s",
    ]
    without = paper_tables(as_table(SUMMARY).assign(compiled_seconds=np.nan), {"mine": "Mine"})[0]
    assert set(table.header) - set(without.header) == {"compiled full model"}


def test_a_summary_of_the_first_release_opens_whole_and_gives_its_tables():
    stored = read(DATA / "format_1_summary.nc")
    rows = as_table(stored)
    pd.testing.assert_frame_equal(rows[list(stored.data_vars)], stored.to_dataframe().reset_index(drop=True))
    table = paper_tables(rows, dict.fromkeys(rows.problem, "Old"))[0]
    assert table.rows[0][0] == "Full model" and "compiled full model" not in table.header


def test_the_conda_environment_holds_the_pins():
    pins = set((ROOT / "envs/requirements.txt").read_text().splitlines())
    listed = yaml.safe_load((ROOT / "envs/nirom.yaml").read_text())["dependencies"][-1]["pip"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = project["dependencies"] + [
        own for name in ("vtk", "fmu") for own in project["optional-dependencies"][name]
    ]
    assert set(listed) <= pins
    assert {name.split("==")[0].lower() for name in listed} == {name.split(">=")[0] for name in needed}


def test_the_bound_is_the_lemmas():
    assert 10 ** log_bound(2.0, 0.3, 0.1, 0.05, 1.5) == pytest.approx(
        np.exp(3) * 0.15 + 0.3 / 2 * (np.exp(3) - 1)
    )
