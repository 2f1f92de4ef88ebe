"""Runs from an `initial_state` or a `history`: in Python, on the command line, in C and in an FMU."""

import pickle

import exported
import fmpy
import numpy as np
import pytest
import xarray as xr
from closed_forms import runs_only
from fmpy.validation import validate_fmu
from partly_seen import SWING, record, shaken, swing, swings
from support import DATA, by_hand, called, decay, error_of, fit_dynamics

import nirom

pytestmark = pytest.mark.slow
START = np.array([0.9, -0.7])


@pytest.fixture(scope="module")
def whole():
    return nirom.fit(snapshots=swings(2), tolerance=1e-3, outputs={"angle": 0})


@pytest.fixture(scope="module")
def angle():
    return nirom.fit(snapshots=swings(1), tolerance=1e-3, outputs={"angle": 0})


@pytest.fixture(scope="module")
def spring():
    return nirom.fit(snapshots=record(*shaken(1500, 0)), tolerance=1e-2, outputs={"x": 0})


def test_a_pendulum_from_twenty_starts_meets_the_tolerance_at_new_ones(whole):
    starts = np.random.default_rng(5).uniform(-1.2, 1.2, (8, 2))
    runs = whole.predict(times=SWING, initial_state=starts)
    assert (
        max(error_of(own, swing(x), SWING) for own, x in zip(runs.state.values, starts, strict=True)) < 1e-3
    )
    assert runs.trusted.all()
    np.testing.assert_allclose(
        whole.integrate(times=SWING, initial_state=starts[3]), runs.reduced[3], atol=1e-9
    )
    np.testing.assert_allclose(whole.sweep(initial_state=starts).angle[:, 0], runs.angle[:, -1], atol=1e-4)


def test_a_history_tells_the_hidden_rate_on_any_clock(angle):
    truth = swing(START)[:, :1]
    for origin in (0, -50, 1e4):
        times = origin + SWING
        run = angle.predict(times=times[30:], history=(times[:30], truth[:30]))
        np.testing.assert_allclose(run.state, truth[30:], atol=2e-3)
        assert run.trusted and run.time[0] == times[30]
    dataset = xr.Dataset({"state": (("time", "dof"), truth[:30])}, {"time": SWING[:30]})
    np.testing.assert_allclose(angle.predict(history=dataset).state[-1], truth[-1], atol=2e-3)


def test_one_reading_starts_from_rest_as_the_runs_did(angle):
    run = angle.predict(times=SWING, initial_state=[0.9])
    np.testing.assert_allclose(run.angle, swing([0.9, 0])[:, 0], atol=1e-3)


def test_starts_that_the_fit_cannot_vouch_for_are_not_trusted(whole, angle, spring):
    truth, (times, force, x) = swing(START), shaken(200, 1, size=0.8)
    for rom, reason, given in (
        (whole, "far from those", {"initial_state": [2.8, 0]}),
        (angle, "lasts less than", {"history": (SWING[:1], truth[:1, 0])}),
        (whole, "does not follow", {"history": (SWING[:30], truth[:30][::-1])}),
        (spring, "give a `history`", {"initial_state": [0.5], "inputs": {"force": (times, force)}}),
        (spring, "does not follow", {"history": (times, x), "inputs": {"force": (times, -force)}}),
    ):
        with pytest.warns(nirom.NiromWarning, match=reason):
            assert not rom.predict(**given).trusted


def test_dynamics_of_one_start_run_from_another_but_are_trusted_only_at_their_own():
    rom = fit_dynamics(decay(), 1e-4)
    own = rom.predict([1.5])
    assert (same := rom.predict([1.5], initial_state=np.ones(3))).trusted
    np.testing.assert_allclose(same.state, own.state, atol=1e-4)
    later = rom.predict([1.5], own.time[100:], history=own.isel(time=slice(101)))
    np.testing.assert_allclose(later.state, own.state[100:], atol=1e-4)
    with pytest.warns(nirom.NiromWarning, match="far from those"):
        assert not rom.predict([1.5], initial_state=[0.2, 0.9, 0.4]).trusted


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial_state": [1, 2, 3]}, r"has the shape \(3,\); expected \(2,\)"),
        ({"initial_state": [1, np.nan]}, "NaN"),
        ({"initial_state": "up"}, "array of numbers"),
        ({"initial_state": {"x": 1}}, "must hold state"),
        ({"initial_state": START, "history": ([0], [START])}, "not both"),
        ({"history": np.ones((5, 2))}, r"must be \(times, states\)"),
        ({"history": ([1, 0], [START, START])}, "rises"),
        ({"history": ([0, 1, 2], [START, START])}, "Give one for each time"),
        ({"history": ([3, 4], [START, START]), "times": [1, 2]}, "at or after 3"),
    ],
)
def test_bad_starts_are_refused(whole, given, message):
    with pytest.raises(nirom.NiromError, match=message):
        whole.predict(**given)


def test_starts_are_refused_where_they_cannot_serve(spring, tmp_path):
    with pytest.raises(nirom.NiromError, match="method='dynamics'"):
        nirom.fit(runs_only(), 1e-2, method="interpolation").predict([0.05, 1], initial_state=[1])
    with pytest.raises(nirom.NiromError, match="depends on the time"):
        by_hand({(1, 1, 1): [-1]}, [1]).predict([1], history=([0, 0.5], [1, 0.9]))
    times, force, x = shaken(200, 1)
    with pytest.raises(nirom.NiromError, match="for the times of the history too"):
        spring.predict(history=(times[:100], x[:100]), inputs={"force": (times[99:], force[99:])})
    with pytest.raises(nirom.NiromError, match="_reset_to"):
        spring.export(tmp_path / "rom.c", initial_state=[0])


def test_a_stepper_goes_on_from_its_start_and_back_to_it(whole, angle):
    truth = swing(START)
    steppers = whole.stepper(initial_state=truth[29]), angle.stepper(history=(SWING[:30], truth[:30, 0]))
    for stepper, origin in zip(steppers, (0, SWING[29]), strict=True):
        stepper.advance(0.5)
        stepper = pickle.loads(pickle.dumps(stepper))
        assert stepper.advance(0.5)["angle"] == pytest.approx(truth[49, 0], abs=1e-3) and stepper.trusted
        stepper.reset()
        assert (stepper.time, stepper.outputs["angle"]) == pytest.approx((origin, truth[29, 0]), abs=1e-3)


def test_the_exported_c_takes_a_state_or_a_history(whole, angle, tmp_path_factory):
    truth = swing(START)
    from_whole, from_angle = (exported.starting(rom, tmp_path_factory.mktemp("c")) for rom in (whole, angle))
    for found, time, state in (
        (from_whole([], START, 1.0), 1.0, truth[20]),
        (from_whole([], truth[10], 1.0, [0.5]), 1.5, truth[30]),
        (from_angle([], truth[:31, 0], 1.0, SWING[:31]), 2.5, truth[50, :1]),
    ):
        assert found[:2] == (pytest.approx(time), True)
        np.testing.assert_allclose(found[2], state, atol=1e-3)
    assert not from_whole([], [2.8, 0], 0.01)[1] and not from_angle([], truth[0, 0], 0.01, [0])[1]
    assert from_whole([], [np.nan, 0], 1.0) is None and from_angle([], [1, 1], 1.0, [1, 0]) is None


def test_driven_steppers_agree_after_a_history(spring, tmp_path):
    times, force, x = shaken(100, 1, size=0.8)
    past = {"history": (times, x), "inputs": {"force": (times, force)}}
    expected = spring.stepper(**past).advance(2.0, {"force": 0.3})["x"]
    time, is_trusted, state = exported.starting(spring, tmp_path)([], x, 2.0, times, force, 0.3)
    assert (time, is_trusted, state[0]) == (times[-1] + 2, True, pytest.approx(expected, abs=1e-4))
    spring.export(path := str(tmp_path / "rom.fmu"), platforms=["x86_64-linux", "aarch64-linux"], **past)
    run = fmpy.simulate_fmu(path, stop_time=time, start_values={"force": 0.3}, output_interval=0.5)
    assert validate_fmu(path) == [] and run["time"][0] == times[-1]
    assert run["x"][-1] == pytest.approx(expected, abs=1e-4)


def test_an_fmu_has_its_initial_state_as_parameters(whole, tmp_path):
    whole.export(
        path := str(tmp_path / "rom.fmu"), initial_state=START, platforms=["x86_64-linux", "aarch64-linux"]
    )
    for values, start in (({}, START), ({"initial_state[1]": 0.4}, [START[0], 0.4])):
        run = fmpy.simulate_fmu(path, start_values=values, output_interval=0.05, output=["angle", "trusted"])
        np.testing.assert_allclose(run["angle"], swing(start)[:, 0], atol=1e-3)
    assert validate_fmu(path) == [] and run["trusted"].all()


def test_the_command_reads_starts_from_tables_and_from_its_own_results(whole, tmp_path):
    whole.save(tmp_path / "rom.nc")
    (tmp_path / "named.csv").write_text("state_1;state_0\n-0,7;0,9\n0;0,5\n")
    (tmp_path / "other.csv").write_text("angle,rate\n0.9,-0.7\n")
    (tmp_path / "few.csv").write_text("angle\n0.9\n")

    def predict(*flags, check=True):
        return called("predict", "rom.nc", *flags, cwd=tmp_path, check=check).stderr

    assert not predict("--initial-state", "named.csv", "--times", *SWING)
    runs = xr.load_dataset(tmp_path / "predictions.nc")
    np.testing.assert_allclose(runs.state, [swing(START), swing([0.5, 0])], atol=2e-3)
    assert "in that order" in predict("--initial-state", "other.csv", "--times", *SWING[:30], "-o", "past.nc")
    predict("--history", "past.nc", "-o", "later.csv")
    last = np.genfromtxt(tmp_path / "later.csv", delimiter=",", names=True)[-1]
    assert (last["time"], last["angle"]) == pytest.approx((6, swing(START)[-1, 0]), abs=1e-3)
    assert "each of the 2 unknowns" in predict("--initial-state", "few.csv", check=False)


def test_a_file_of_format_4_keeps_its_hidden_states():
    """It is a fit of `swings(1)`."""
    rom, truth = nirom.load(DATA / "format_4_hidden_states.nc"), swing(START)[:, :1]
    run = rom.predict(times=SWING[30:], history=(SWING[:30], truth[:30]))
    np.testing.assert_allclose(run.state, truth[30:], atol=2e-3)
    assert run.trusted and "tanh units" in repr(rom)
