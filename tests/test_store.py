"""The run store."""

import json
import shutil
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import psutil
import pytest
import xarray as xr
from closed_forms import COOLING, cooling, runs_only, true_error
from support import DATA, assert_same_model, decay, quiet_fit, worst_error

import nirom


class Killed(BaseException):
    pass


def solver(calls, factor=1.0, last=None, settings=None):
    def solve(mu, times):
        if len(calls) == last:
            raise Killed
        calls.append(tuple(mu))
        return factor * cooling(mu, times) + (settings or {}).get("offset", 0)

    return solve


@pytest.mark.slow
def test_a_fit_that_starts_again_repeats_nothing_and_a_tighter_one_builds_on_it(tmp_path):
    calls = []
    problem = runs_only(solver(calls))
    first = nirom.fit(problem, 1e-2, store=tmp_path)
    tighter = nirom.fit(problem, 1e-6, store=tmp_path)
    assert tighter.info["stored_runs"] == first.info["full_runs"] and true_error(tighter) < 1e-6
    for tolerance, rom in ((1e-2, first), (1e-6, tighter)):
        assert_same_model(again := nirom.fit(runs_only(solver(calls)), tolerance, store=tmp_path), rom)
        assert again.info["reused_runs"] == rom.info["full_runs"]
    assert len(calls) == len(set(calls)) == len(files := list(tmp_path.glob("run_*.nc")))
    run = xr.load_dataset(files[0])
    np.testing.assert_array_equal(run.state, cooling(run.mu.values, run.time.values))
    assert true_error(nirom.fit(snapshots=files)) < 1e-3


@pytest.mark.slow
def test_changed_code_that_gives_the_same_runs_costs_one(tmp_path):
    calls = []
    with pytest.raises(Killed):
        nirom.fit(runs_only(solver(calls, last=7)), 1e-4, store=tmp_path)
    rom = nirom.fit(runs_only(solver(calls)), 1e-4, store=tmp_path)
    assert len(calls) == rom.info["full_runs"] + 1
    assert_same_model(rom, nirom.fit(runs_only(), 1e-4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solve": solver([], 1.01)}, "differs from its run by"),
        ({"solve": solver([], settings={"offset": 0.1})}, "differs from its run by"),
        ({"solve": lambda mu, t: cooling(mu, t)[:, :5]}, "40 unknowns, not 5"),
        ({"t_final": 2}, "interval"),
        ({"parameters": {"a": (0.01, 0.05), "b": (0, 1)}}, "parameters"),
    ],
)
def test_a_store_of_another_problem_is_refused_and_left_as_it_is(changes, message, tmp_path):
    problem = runs_only(solver([], settings={"offset": 0}))
    nirom.fit(problem, 1e-2, store=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(nirom.NiromError, match=f"of another problem.*{message}.*Name another folder"):
        nirom.fit(replace(problem, **changes), 1e-2, store=tmp_path)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


@pytest.mark.slow
def test_runs_of_our_integrator_serve_a_tighter_tolerance_and_another_box(tmp_path):
    first = nirom.fit(decay(), 1e-2, store=tmp_path)
    tighter = nirom.fit(decay(), 1e-6, store=tmp_path)
    assert tighter.info["stored_runs"] == first.info["full_runs"] and worst_error(tighter, decay()) < 1e-6
    wider = decay(parameters={"k": (1.5, 4)})
    rom = nirom.fit(wider, store=tmp_path)
    assert 0 < rom.info["stored_runs"] < tighter.info["stored_runs"] + tighter.info["full_runs"]
    assert worst_error(rom, wider) < 1e-3
    with pytest.raises(nirom.NiromError, match="another problem"):
        nirom.fit(decay(rates=(1, 2, 6)), store=tmp_path)


def test_damage_costs_only_what_is_damaged(tmp_path):
    calls = []
    rom = nirom.fit(runs_only(solver(calls)), 1e-2, store=tmp_path)
    cut, flipped, emptied, *_ = tmp_path.glob("run_*.nc")
    cut.write_bytes(cut.read_bytes()[:5000]), emptied.write_bytes(b"")
    flipped.write_bytes(flipped.read_bytes()[:-8] + bytes(8))
    with pytest.warns(nirom.NiromWarning, match="is damaged"):
        assert_same_model(nirom.fit(runs_only(solver(calls)), 1e-2, store=tmp_path), rom)
    assert len(calls) == rom.info["full_runs"] + 3
    index = tmp_path / "store.json"
    for text, message in (("{", "damaged"), (json.dumps({"format_version": 9}), "Upgrade nirom")):
        index.write_text(text)
        with pytest.raises(nirom.NiromError, match=message):
            nirom.fit(runs_only(), store=tmp_path)
    index.unlink()
    assert nirom.fit(runs_only(), store=tmp_path).info["stored_runs"] == rom.info["full_runs"]


def test_a_failure_is_tried_again_once_its_fit_has_ended_and_masks_are_kept(tmp_path):
    def solve(mu, times):
        if mu.tolist() == [0.05, 1] and not (tmp_path / "licence").exists():
            raise RuntimeError("no licence")
        return np.ma.array(cooling(mu, times), mask=np.tile(np.arange(40) == 7, (len(times), 1)))

    assert quiet_fit(runs_only(solve), 1e-2, store=tmp_path).info["failures"]
    (tmp_path / "licence").touch()
    nirom.fit(runs_only(solve), 1e-2, store=tmp_path)
    rom = nirom.fit(runs_only(solve), 1e-2, store=tmp_path)
    assert rom.info["reused_runs"] == rom.info["full_runs"]
    assert np.flatnonzero(np.isnan(rom.predict([0.02, 0.5]).state[0])).tolist() == [7]


def test_a_store_of_format_1(tmp_path):
    """Of exp(-k t) at three values of k."""
    shutil.copytree(DATA / "format_1_store", tmp_path / "store")
    problem = runs_only(lambda mu, t: np.exp(-mu[0] * t), {"k": (1, 2)})
    assert nirom.fit(problem, store=tmp_path / "store").info["stored_runs"] == 3


SCRIPT = """
import os, time, numpy, nirom
def solve(mu, times):
    with open("log", "a") as log:
        print(os.getpid(), mu.tolist(), sep=";", file=log)
    time.sleep(0.2)
    return 1 + numpy.exp(-mu[0] * 30 * numpy.outer(times, [1, 2, 3])) * (1 + mu[1])
problem = nirom.Problem(solve=solve, parameters=%r, t_final=1)
nirom.fit(problem, workers=2, store="store").save("rom.nc")
"""


@pytest.mark.slow
def test_a_killed_fit_leaves_no_worker_and_repeats_only_the_runs_in_flight(tmp_path):
    (tmp_path / "fit.py").write_text(SCRIPT % COOLING)
    with subprocess.Popen([sys.executable, "fit.py"], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        while len(list(tmp_path.glob("store/run_*.nc"))) < 5:
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    workers = {int(line.split(";")[0]) for line in (tmp_path / "log").read_text().splitlines()}
    kept = [xr.load_dataset(file).mu.values.tolist() for file in tmp_path.glob("store/run_*.nc")]
    subprocess.run([sys.executable, "fit.py"], cwd=tmp_path, check=True)
    assert all(
        psutil.Process(pid).status() == psutil.STATUS_ZOMBIE for pid in workers if psutil.pid_exists(pid)
    )
    calls = Counter(line.split(";")[1] for line in (tmp_path / "log").read_text().splitlines())
    assert (
        all(calls[str(mu)] == 1 for mu in kept)
        and len(calls) == nirom.load(tmp_path / "rom.nc").info["full_runs"]
    )
