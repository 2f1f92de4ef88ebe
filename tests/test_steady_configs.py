"""Steady problems in a config: programs, factories and folders of runs, in the commands and the study."""

import sys

import numpy as np
import pytest
import yaml
from support import DATA, ROOT

import nirom
from nirom.cli.main import main
from nirom.configuration.building import build
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config
from nirom.errors import FailedCallError, InputError
from nirom.study.plan import make_plan

X = np.linspace(0, 1, 21)
PROGRAM = {
    "command": [sys.executable, "-S", str(DATA / "steady_rod.py")],
    "steady": True,
    "parameters": {"m": [1, 3], "q": [1, 2]},
    "coordinates": {"x": {"from": 0, "to": 1, "count": 21}},
    "outputs": {"middle": {"at": {"x": 0.5}}},
}
BRATU = {"factory": "nirom.study.gallery:bratu", "arguments": {"size": 9}, "parameters": {"speed": [0, 2]}}


def rod(m, q):
    return q / m**2 * (1 - np.cosh(m * (X - 0.5)) / np.cosh(m / 2))


def folder_of_runs(folder):
    cases = [(m, q) for m in np.linspace(1, 3, 8) for q in (1, 1.5, 2)]
    (folder / "cases.csv").write_text("m,q\n" + "".join(f"{m},{q}\n" for m, q in cases))
    for k, case in enumerate(cases):
        np.savetxt(folder / f"run{k}.csv", np.c_[X, rod(*case)], delimiter=",", header="x,u", comments="")
    return {
        "snapshots": {"table": "cases.csv", "files": "run*.csv"},
        "steady": True,
        "outputs": PROGRAM["outputs"],
    }


def config(folder, **problems):
    (folder / "nirom.yaml").write_text(yaml.safe_dump({"run": list(problems), "problems": problems}))
    return str(folder / "nirom.yaml")


def test_a_steady_program_is_asked_for_one_row(tmp_path):
    problem = build(PROGRAM, tmp_path)
    run = nirom.simulate(problem, {"m": 2.0, "q": 1.5})
    np.testing.assert_allclose(run["state"], rod(2.0, 1.5), atol=1e-15)
    assert run["state"].dims == ("x",) and float(run["middle"]) == pytest.approx(rod(2.0, 1.5)[10])
    with pytest.raises(FailedCallError, match=r"its reply is not finite\.\n"):
        nirom.simulate(problem, [10.0, 1.0])


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        (lambda _: PROGRAM, "21 unknowns, finite, steady"),
        (lambda _: BRATU | {"steady": True}, "81 unknowns, finite, steady"),
        (folder_of_runs, "24 runs of 21 unknowns at 24 points"),
    ],
)
def test_check_passes_each_kind_of_steady_problem(spec, said, tmp_path, capsys):
    assert main(["check", config(tmp_path, mine=spec(tmp_path))]) == 0
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (PROGRAM | {"t_final": 1}, "t_final belongs to a problem with time"),
        (PROGRAM | {"provides": "velocity"}, "only `solve`"),
        (PROGRAM | {"steady": False}, "needs t_final.*steady: true"),
        (PROGRAM | {"steady": "perhaps"}, "true or false"),
        (PROGRAM | {"stages": ["paper"]}, "`paper`.*steady"),
        (BRATU | {"mode_counts": [2]}, "mode_counts.*steady"),
        (BRATU | {"steady": False}, "steady=True, but the config"),
        ({"factory": "nirom.problems:burgers", "steady": True}, "steady=False, but the config"),
    ],
)
def test_what_contradicts_a_steady_problem_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        make_plan(read_config(ROOT / "config/config.yaml") | {"problems": {"mine": spec}})


def test_the_study_leaves_out_the_stages_that_need_time():
    plan = make_plan(read_config(ROOT / "config/config.yaml") | {"problems": {"a": PROGRAM, "b": BRATU}})
    assert (plan.problems("accuracy"), plan.problems("paper"), plan.runnable) == (["a", "b"], [], [])
    assert checked({"fit": {"method": "equation"}})["fit"]["method"] == "equation"
