"""Steady problems in a config: programs, factories and folders of runs, in the commands and the study."""

import runpy
import sys

import numpy as np
import pytest
import xarray as xr
import yaml
from studies import SMALL, snakemake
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "method"), [(lambda _: PROGRAM, "equation"), (folder_of_runs, "interpolation")]
)
def test_a_program_and_a_folder_of_runs_become_models(spec, method, tmp_path):
    words = ["fit", config(tmp_path, mine=spec(tmp_path)), "-o", str(tmp_path / "rom.nc"), "--method", method]
    assert main(words) == 0
    rom = nirom.load(tmp_path / "rom.nc")
    run = rom.predict({"m": 2.1, "q": 1.2})
    assert rom.info["method"] == method and run["trusted"] and run["state"].dims == ("x",)
    assert float(run["middle"]) == pytest.approx(rod(2.1, 1.2)[10], rel=1e-3)


@pytest.mark.slow
def test_the_heat_sink_meets_its_tolerance(tmp_path):
    example = ROOT / "examples/steady"
    assert main(["fit", str(example / "nirom.yaml"), "-o", str(tmp_path / "rom.nc")]) == 0
    truth = nirom.simulate(runpy.run_path(example / "problem.py")["make"](), [40, 150, 1e4])
    run = nirom.load(tmp_path / "rom.nc").predict([40, 150, 1e4])
    assert run["trusted"] and np.linalg.norm(run.state - truth.state) < 1e-3 * np.linalg.norm(truth.state)
    assert 0 < run["tip"] < run["chip"] and float(run["chip"]) == pytest.approx(
        truth.state.max().item(), rel=2e-3
    )


@pytest.mark.slow
def test_the_study_of_a_steady_solver_and_of_its_stored_runs(tmp_path):
    solver = BRATU | {"stages": ["accuracy", "gallery"]}
    snakemake(
        tmp_path,
        "--cores",
        "2",
        configs=(SMALL, config(tmp_path, bratu=solver, rod=folder_of_runs(tmp_path))),
    )
    results = tmp_path / "results"
    assert 0 < xr.load_dataset(results / "bratu/tolerance.nc").error.max() < 1e-3
    assert "time" not in xr.load_dataset(results / "bratu/unseen/0.nc").variables
    assert xr.load_dataset(results / "bratu/speed_up.nc").ratio.sel(way="outputs") > 1
    run = nirom.load(results / "rod/models/auto.nc").predict([2.1, 1.2])
    np.testing.assert_allclose(run["state"], rod(2.1, 1.2), atol=1e-4)
    assert "<td>rod</td>" in (results / "report.html").read_text(encoding="utf-8")


@pytest.mark.thorough
def test_steady_runs_that_are_jobs_give_the_model_of_a_plain_fit(tmp_path):
    spec = PROGRAM | {"parameters": {"m": [1, 2], "q": [1, 1]}}
    file = config(tmp_path, rod=spec | {"run_jobs": True})
    snakemake(tmp_path, "--cores", "2", "results/rod/models/auto.nc", configs=(SMALL, file))
    rom = nirom.load(tmp_path / "results/rod/models/auto.nc")
    assert len(list(tmp_path.glob("results/rod/rounds/auto/made/*.json"))) >= rom.info["full_runs"] > 0
    plain = nirom.fit(build(spec, tmp_path / "calls"))
    np.testing.assert_allclose(rom.predict([1.7, 1]).state, plain.predict([1.7, 1]).state, atol=1e-12)
