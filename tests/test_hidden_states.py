"""Fits of records and of runs that show only a part of the state."""

import numpy as np
import pytest
from partly_seen import free_run_error, record, shaken, swings
from scipy.integrate import solve_ivp
from support import called, quiet_fit, wide, with_policy

import nirom
from nirom._util import deadline
from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.search import Search

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def duffing():
    return nirom.fit(snapshots=record(*shaken(2000, 0, cubic=0.5)), tolerance=1e-2)


def test_one_sensor_on_a_nonlinear_spring_gives_its_two_states(duffing):
    error, is_trusted = free_run_error(duffing, *shaken(800, 1, cubic=0.5, size=0.8))
    assert error < 2e-3 and is_trusted and duffing.info["settings"]["order"] == 2


def test_no_drawn_signal_of_ten_times_the_record_blows_it_up(duffing):
    rng, span, (low, high) = np.random.default_rng(0), 10 * duffing.t_final, duffing.inputs["force"]
    counts = np.geomspace(3, 5000, 30).astype(int)
    signals = [(np.linspace(0, span, n), rng.choice([low, high], n), "hold") for n in counts]
    paths = duffing.integrate(times=np.linspace(0, span, 2001), inputs={"force": signals})
    assert np.abs(duffing.lift(paths)).max() < 3


@pytest.mark.parametrize("count", [8000, wide(100_000)])
def test_noise_does_not_bias_the_model(count):
    rom = nirom.fit(snapshots=record(*shaken(count, 0), noise=0.03), tolerance=2e-2)
    assert free_run_error(rom, *shaken(800, 1, size=0.8))[0] < 0.03 * 8 / np.sqrt(count)
    assert rom.info["errors"]["state"]["relative"] == pytest.approx(rom.validation_error)
    assert "pieces of the record" in repr(rom) and rom.validation_error > 0.03 / np.sqrt(count)


def test_a_miss_says_that_noise_is_the_limit():
    with pytest.warns(nirom.NiromWarning, match="The limit is the noise.*Record for longer"):
        rom = nirom.fit(snapshots=record(*shaken(6000, 0), noise=0.1), tolerance=1e-4)
    assert rom.info["limit"] == "noise" and rom.validation_error < 0.05


def test_a_fit_repeats_whatever_the_units():
    times, force, readings = shaken(1200, 0)
    first = nirom.fit(snapshots=record(times, force, readings), tolerance=1e-2)
    other = nirom.fit(snapshots=record(1e-3 * times + 7, 1e4 * force + 5e4, 1e-6 * readings), tolerance=1e-2)
    times, force, readings = shaken(600, 1, size=0.8)
    assert free_run_error(first, times, force, readings)[0] < 1e-3
    assert free_run_error(other, 1e-3 * times, 1e4 * force + 5e4, 1e-6 * readings)[0] < 1e-3


def test_a_scarce_record_gets_the_mean_of_several_models(monkeypatch):
    with_policy(monkeypatch, STATE_SPACE, searches=4, tries=1, like=np.inf)
    rom = quiet_fit(snapshots=record(*shaken(500, 0, cubic=0.5)), tolerance=1e-8)
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert free_run_error(rom, *shaken(600, 1, cubic=0.5, size=0.8))[0] < 2e-3
    assert rom.info["settings"]["members"] > 1


def test_a_fit_that_is_cut_short_keeps_its_best_model(monkeypatch):
    def out_of_time(*_):
        raise deadline.OutOfTime

    monkeypatch.setattr(Search, "grow", out_of_time)
    with pytest.warns(nirom.NiromWarning, match="max_seconds ran out"):
        rom = nirom.fit(snapshots=record(*shaken(1500, 0), noise=0.01), tolerance=1e-4, max_seconds=600)
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert free_run_error(rom, *shaken(600, 1, size=0.8))[0] < 0.01


def two_masses(mu, times, u):
    def rate(t, x):
        stretch = np.array([x[0], x[1] - x[0]])
        forces = 4 * stretch + 6 * stretch**3
        return [*x[2:], forces[1] - forces[0] - 0.8 * x[2], u(t)[0] - forces[1] - 0.8 * x[3]]

    return solve_ivp(rate, times[[0, -1]], np.zeros(4), t_eval=times, rtol=1e-6, atol=1e-8).y[:2].T


def test_a_solver_that_writes_only_displacements():
    rom = nirom.fit(nirom.Problem(solve=two_masses, t_final=10, inputs={"u": (-1, 1)}), 1e-2)
    times = np.linspace(0, 10, 401)
    for push in (lambda t: np.sin(0.2 * t**2), lambda t: np.cos(t) * np.sin(0.4 * t)):
        states = rom.predict(times=times, inputs={"u": push}).state.values
        truth = two_masses((), times, lambda t, push=push: [push(t)])
        assert np.abs(states - truth).max() < 1e-3 * np.abs(truth).max()


def test_a_table_is_a_whole_config(tmp_path):
    tables = {"bench": shaken(1500, 0), "new": shaken(400, 1, size=0.8)}
    tables["past"] = [column[:100] for column in tables["new"]]
    for name, columns in tables.items():
        np.savetxt(
            tmp_path / f"{name}.csv", np.transpose(columns), delimiter=",", header="time,force,x", comments=""
        )
    (tmp_path / "nirom.yaml").write_text(
        "problems: {bench: {snapshots: [{file: bench.csv, inputs: [force]}]}}"
    )
    assert "1 run of" in called("check", cwd=tmp_path).stdout
    called("fit", "--tolerance", "1e-2", cwd=tmp_path)
    called("report", "rom.nc", cwd=tmp_path)
    called(
        "predict", "rom.nc", "new.csv", "--history", "past.csv", "--at-samples", "-o", "x.csv", cwd=tmp_path
    )
    found, (times, _, x) = np.genfromtxt(tmp_path / "x.csv", delimiter=",", names=True), tables["new"]
    np.testing.assert_allclose([found["time"], found["state_0"]], [times[99:], x[99:]], atol=2e-3)
    called("export", "rom.nc", "-o", "x.fmu", "--history", "past.csv", "--platforms", cwd=tmp_path)


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (swings(2, 3), "or 5 that differ in their starts"),
        (swings(2, 1) * 6, "two sets of parameters at least"),
        ([{"times": np.arange(400.0), "state": np.ones(400)}], "two sets of parameters at least"),
    ],
)
def test_runs_that_tell_too_little_are_refused(runs, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(snapshots=runs)
