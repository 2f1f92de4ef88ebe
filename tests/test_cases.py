"""A solver's own case: placeholders, commands, results, failures, and the commands `init` and `check`."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from studies import SMALL, snakemake
from support import assert_same_model, called, error_of, quiet_fit

import nirom

PYTHON = [sys.executable, "-I", "-S"]
# It cools at three depths, and writes at times of its own. It notes each run beside its case.
SOLVER = """\
import math, sys
k, start = map(float, open("deck.txt").read().split()[1::2])
with open("../../made.txt", "a") as made:
    print(k, start, file=made)
if k > FAILS_ABOVE:
    sys.exit("the mesh is tangled")
with open("out.csv", "w") as out:
    print("step,time [s],top [K],bottom [K]", file=out)
    for step, t in enumerate((0, 0.1, 0.25, 0.5, 0.75, 1.1, 1.5, 2)):
        print(step, t, start * math.exp(-k * t), 1 + start * math.exp(-2 * k * t), sep=",", file=out)
"""
TIMES = np.array([0, 0.1, 0.25, 0.5, 0.75, 1.1, 1.5, 2])
RESULTS = {"file": "out.csv", "variable": ["top", "bottom"]}
RANGES = {"k": (0.5, 1.0), "start": (1.0, 2.0)}


def exact(k, start, times=TIMES):
    return np.column_stack([start * np.exp(-k * times), 1 + start * np.exp(-2 * k * times)])


def case_in(folder, deck="k {{k}}\nstart {{ start:.8e }}\n", fails_above=9, solver=SOLVER):
    (case := folder / "case").mkdir()
    (case / "deck.txt").write_text(deck)
    (case / "solver.py").write_text(solver.replace("FAILS_ABOVE", str(fails_above)))
    return case


def problem_of(case, ranges=RANGES, commands=([*PYTHON, "solver.py"],), results=RESULTS, **keywords):
    return nirom.Problem(solve=nirom.Case(case, commands, results), parameters=ranges, **keywords)


def made(folder):
    return (folder / "made.txt").read_text().splitlines() if (folder / "made.txt").exists() else []


def config_in(folder, **more):
    entry = {"case": "case", "commands": [[*PYTHON, "solver.py"]], "results": RESULTS}
    entry |= {"parameters": {name: list(ends) for name, ends in RANGES.items()}, **more}
    (folder / "nirom.yaml").write_text(yaml.safe_dump({"tolerance": 1e-2, "problems": {"slab": entry}}))
    return folder / "nirom.yaml"


def test_a_run_has_the_solvers_own_times_names_and_units(tmp_path):
    with pytest.warns(nirom.NiromWarning, match="without step"):
        run = nirom.simulate(problem_of(case_in(tmp_path), results="out.csv"), {"k": 0.7, "start": 1.25})
    np.testing.assert_array_equal(run.time, TIMES)
    np.testing.assert_allclose(np.c_[run.top, run.bottom], exact(0.7, 1.25), rtol=1e-14)
    assert run.top.units == "K"
    assert sorted(path.name for path in (tmp_path / "case").iterdir()) == ["deck.txt", "solver.py"]


def test_a_fit_needs_no_t_final_and_a_second_makes_no_run(tmp_path):
    case = case_in(tmp_path)
    rom = nirom.fit(problem_of(case), 1e-3)
    assert len(made(tmp_path)) == len(set(made(tmp_path))) == rom.info["full_runs"] and rom.t_final == 2
    rom.save(tmp_path / "rom.nc")
    run = nirom.load(tmp_path / "rom.nc").predict([0.77, 1.9])
    np.testing.assert_array_equal(run.time, TIMES)
    assert run.trusted and error_of(run.state.values, exact(0.77, 1.9), TIMES) < 1e-3
    assert_same_model(rom, nirom.fit(problem_of(case), 1e-3))
    assert len(made(tmp_path)) == rom.info["full_runs"]
    assert not list((tmp_path / "nirom-calls").glob("running-*"))


def test_times_between_the_solvers_are_trusted_only_if_its_snapshots_resolve_them(tmp_path):
    rom = nirom.fit(problem_of(case_in(tmp_path), {"k": (8, 8.5), "start": (1, 1)}), 1e-3)
    assert rom.predict({"k": 8.2}).trusted
    with pytest.warns(nirom.NiromWarning, match="between"):
        assert not rom.predict({"k": 8.2}, [0.05, 0.17]).trusted


def test_a_steady_case_is_the_last_row_and_a_t_final_cuts_a_run_short(tmp_path):
    case = case_in(tmp_path)
    run = nirom.fit(problem_of(case, steady=True), 1e-3).predict([0.6, 1.5])
    np.testing.assert_allclose([run.top, run.bottom], exact(0.6, 1.5)[-1], rtol=1e-3)
    assert nirom.fit(problem_of(case, t_final=1.1), 1e-2).predict([0.6, 1.5]).time[-1] == 1.1


def test_a_changed_deck_is_run_again(tmp_path):
    case = case_in(tmp_path)
    nirom.simulate(problem_of(case), [0.7, 1.0])
    (case / "solver.py").write_text((case / "solver.py").read_text().replace("1 + start", "5 + start"))
    assert nirom.simulate(problem_of(case), [0.7, 1.0]).bottom[0] == 6


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("k {{k}} start {{strat}}", r"deck.txt has the placeholder \{\{strat\}\}.*start"),
        ("k {{k}} start 1", "'start' has no placeholder"),
        ("k {{k:.1f}} start {{start}}", "rounds away"),
        ("k {{k:%}} start {{start}}", "no format"),
        ("k {{k:d}} start {{start}}", "no format"),
    ],
)
def test_placeholders_are_checked_before_any_run(deck, message, tmp_path):
    with pytest.raises(nirom.NiromError, match=message):
        problem_of(case_in(tmp_path, deck))
    assert not made(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"commands": ["python solver.py"]}, "list of words"),
        ({"commands": [["no-such-solver"]]}, "not on the PATH"),
        ({"commands": [["solver.py"]]}, "Write ./solver.py"),
        ({"results": "../out.csv"}, "within the case"),
        ({"results": {"file": "out.csv", "variables": ["top"]}}, "variable"),
        ({"inputs": {"u": (0, 1)}}, "takes no inputs"),
    ],
)
def test_a_case_that_cannot_run_says_why(changes, message, tmp_path):
    with pytest.raises(nirom.NiromError, match=message):
        problem_of(case_in(tmp_path), **changes)


def test_a_failed_run_keeps_its_folder_and_its_log(tmp_path):
    problem = problem_of(case_in(tmp_path, fails_above=0.95))
    with pytest.raises(nirom.NiromError, match=r"(?s)status 1.*k = 0.99.*the mesh is tangled") as caught:
        nirom.simulate(problem, [0.99, 1])
    (folder,) = (tmp_path / "nirom-calls").glob("failed-*")
    assert str(folder) in str(caught.value) and "k 0.99" in (folder / "deck.txt").read_text()
    assert "tangled" in (folder / "stderr.log").read_text()
    rom = quiet_fit(problem, 1e-2)
    assert rom.info["failures"] and rom.predict([0.6, 1.5]).trusted


def test_results_that_were_in_the_case_already_do_not_pass_for_new_ones(tmp_path):
    case = case_in(tmp_path, solver="pass")
    (case / "out.csv").write_text("time,top\n0,1\n1,2\n")
    with pytest.raises(nirom.NiromError, match="wrote no new out.csv"):
        nirom.simulate(problem_of(case), [0.7, 1])


def test_a_run_that_stops_early_is_a_failure(tmp_path):
    case = case_in(tmp_path, solver=SOLVER.replace("1.5, 2))", "1.5, 2)[: 8 if k < 0.98 else 4])"))
    assert "stop early" in str(quiet_fit(problem_of(case), 1e-2).info["failures"])


def test_a_value_in_a_deck_or_a_command_stays_text(tmp_path):
    names = ["$(touch hit); `touch hit`", "{{k}} \\1 %s 'ü\""]
    solver = (
        "import sys\nname = open('deck.txt', 'rb').read()[1:-2].decode()\nassert sys.argv[1:] == [name]\n"
        "open('out.txt', 'w').write(str(len(name)))"
    )
    case = case_in(tmp_path, solver=solver)
    (case / "deck.txt").write_bytes(b"\xb5{{name}}\r\n")
    problem = problem_of(case, {"name": names}, [[*PYTHON, "solver.py", "{{name}}"]], "out.txt", steady=True)
    assert [nirom.simulate(problem, {"name": name}).state.item() for name in names] == list(map(len, names))
    assert not list(tmp_path.rglob("hit"))
    with pytest.raises(nirom.NiromError, match="a shell would not take"):
        problem_of(case, {"name": names}, [["sh", "-c", "echo {{name}} > out.txt"]], "out.txt", steady=True)


def test_check_makes_one_run_and_shows_what_was_read(tmp_path):
    case_in(tmp_path)
    said = called("check", config_in(tmp_path), cwd=tmp_path).stdout
    assert len(made(tmp_path)) == 1 and "8 times on 0...2" in said and "top: 0.334695 to 1.5 K" in said


def test_init_writes_a_config_that_needs_only_what_it_asks_for(tmp_path):
    case_in(tmp_path)
    assert "k, start" in called("init", "--case", "case", cwd=tmp_path).stdout
    assert called("check", cwd=tmp_path, check=False).returncode
    text = (tmp_path / "nirom.yaml").read_text()
    assert len(text.splitlines()) <= 15
    (tmp_path / "nirom.yaml").write_text(
        text.replace("[]", "[0.5, 1]").replace("results: {}", "results: out.csv")
    )
    assert "8 times" in called("check", cwd=tmp_path).stdout


@pytest.mark.slow
def test_workers_and_a_store_give_the_same_model_and_keep_each_run_once(tmp_path):
    case = case_in(tmp_path)
    rom = nirom.fit(problem_of(case), 1e-2, workers=2, store=tmp_path / "runs")
    assert len(list(tmp_path.glob("runs/*.nc"))) == rom.info["full_runs"] == len(made(tmp_path))
    assert len(list(tmp_path.glob("nirom-calls/*/*"))) == 3  # those that tell the problem its form
    again = nirom.fit(problem_of(case), 1e-2, store=tmp_path / "runs")
    assert_same_model(rom, again)
    assert len(made(tmp_path)) == rom.info["full_runs"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--store", "runs")])
def test_a_killed_fit_repeats_no_finished_run(flags, tmp_path):
    pause = (
        "import os, time\n"
        "time.sleep(60 * (os.path.exists('../../hold') and len(open('../../made.txt').readlines()) > 6))\n"
    )
    case_in(tmp_path, solver=SOLVER + pause)
    config_in(tmp_path)
    (tmp_path / "hold").touch()
    with subprocess.Popen([sys.executable, "-m", "nirom", "fit", *flags], cwd=tmp_path) as fit:
        while len(made(tmp_path)) < 7 and fit.poll() is None:
            time.sleep(0.02)
        fit.send_signal(signal.SIGKILL)
    (tmp_path / "hold").unlink()
    called("fit", *flags, cwd=tmp_path)
    runs = made(tmp_path)
    assert [runs.count(run) for run in runs[:7]] == [1] * 6 + [2] and len(set(runs)) == len(runs) - 1
    assert not list((tmp_path / "nirom-calls").glob("running-*"))


@pytest.mark.slow
def test_the_study_runs_a_case(thorough, tmp_path):
    """`make test-thorough` makes each run a job."""
    case_in(tmp_path)
    config = config_in(tmp_path, run_jobs=thorough, mode_counts=[1])
    config.write_text(config.read_text() + "run: [slab]\n")
    snakemake(tmp_path, "--cores", "2", configs=(SMALL, config))
    run = nirom.load(tmp_path / "results/slab/models/auto.nc").predict([0.77, 1.9])
    assert error_of(run.state.values, exact(0.77, 1.9), TIMES) < 1e-2
    assert "slab" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_solver_that_shares_its_working_folder_is_named_as_the_cause(tmp_path, monkeypatch):
    def solve(mu):
        np.save("scratch.npy", mu)
        time.sleep(0.05)
        return np.exp(-mu[0] * np.arange(4) * mu[1])

    monkeypatch.chdir(tmp_path)
    with pytest.warns(nirom.NiromWarning, match="scratch.npy in the working folder.*its own folder"):
        nirom.fit(nirom.Problem(solve=solve, parameters=RANGES, steady=True), 1e-2, workers=3)


@pytest.mark.parametrize("store", [None, "runs"])
def test_a_program_leaves_its_runs_once_and_in_binary(store, tmp_path):
    (tmp_path / "rod.py").write_text(
        "import math, sys\n"
        "k = float(open(sys.argv[1]).readlines()[1].split()[2])\n"
        "for name in (sys.argv[2], 'scratch.txt'):\n"
        "    print(*(math.exp(-k * j / 2e4) for j in range(20_000)), file=open(name, 'w'))\n"
    )
    entry = {"command": [*PYTHON, "rod.py"], "steady": True, "parameters": {"k": [1, 2]}}
    (tmp_path / "nirom.yaml").write_text(yaml.safe_dump({"problems": {"rod": entry}}))
    called("fit", *(["--store", store] if store else []), cwd=tmp_path)
    kept = [path for name in ("nirom-calls", "runs") for path in (tmp_path / name).rglob("*")]
    size = sum(path.stat().st_size for path in kept if path.is_file())
    assert 0.9 < size / (8 * 20_000 * nirom.load(tmp_path / "rom.nc").info["full_runs"]) < 1.3
