"""Inputs in each of their forms, through a surrogate that is exact and through the full model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from driven import GAINS, RATES, TIMES, exact_surrogate, held, lag_velocity, lagged, lagging, named, unseen

import nirom
from nirom.inputs.waveforms import Drive, Waveform

ROM = exact_surrogate()
STILL = ([0.0], [0.0])


def states(rom, k, signals, *how, times=TIMES):
    return rom.lift(rom.integrate([k], *how, times=times, inputs=named(signals)))


@pytest.mark.parametrize("signals", unseen(), ids=["steps", "chirp", "ramp", "upper", "lower"])
def test_samples_give_the_closed_form(signals):
    exact = lagged(1.5, TIMES, signals)
    np.testing.assert_allclose(states(ROM, 1.5, signals), exact, atol=2e-6)
    np.testing.assert_allclose(
        nirom.simulate(lagging(), [1.5], inputs=named(signals)).state, exact, atol=2e-5
    )
    for integrator, allowed in (("rk4", 1e-7), ("be_newton", 1e-2)):
        path = ROM.lift(ROM.integrate([1.5], integrator, inputs=named(signals)))
        np.testing.assert_allclose(path[::4], exact, atol=allowed)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_signals_on_systems_of_any_stiffness(seed, affine):
    rng = np.random.default_rng(seed)
    rates, start, count = (
        RATES * [1, 1, 10 ** rng.uniform(0, 5)],
        rng.choice([0, -3.5]),
        rng.choice([3, 40, 400]),
    )
    knots = np.sort(rng.choice(rng.random(count), count))  # some come twice
    smooth = np.linspace(0, 1, 10 * count)
    given = (knots, rng.uniform(0, 4, count), "hold"), (smooth, np.sin(rng.uniform(1, 30) * smooth))
    exact = lagged(2, TIMES, [held(*given[0][:2]), given[1]], rates)
    shifted = [(start + times, *rest) for times, *rest in given]
    rom = exact_surrogate(1e-7, rates, t_initial=start, affine=affine)
    found = states(rom, 2, shifted, times=start + TIMES)
    np.testing.assert_allclose(found, exact, atol=2e-5)


@pytest.mark.parametrize("width", [1e-7, 1e-3, 0.006])
def test_no_short_pulse_is_stepped_over(width):
    pulse = ([0, 0.613, 0.613 + width], [0, 0.01 / width, 0], "hold")
    exact, bump = lagged(1, TIMES, [held(*pulse[:2]), STILL]), np.linspace(0, 1, 20_001)
    np.testing.assert_allclose(states(ROM, 1, [pulse, 0]), exact, atol=1e-7)
    np.testing.assert_allclose(
        nirom.simulate(lagging(), [1], inputs=named([pulse, 0])).state, exact, atol=1e-6
    )
    area = np.trapezoid(values := np.exp(-(((bump - 0.7) / max(width, 0.002)) ** 2)), bump)
    assert states(ROM, 1, [(bump, values), 0])[-1, 0] - 5 == pytest.approx(area * np.exp(-0.3), rel=1e-3)


def test_functions_are_followed_through_jumps_and_waves():
    def heat(t):
        return 4 if 0.3 <= t < 0.306 or t > 0.8 else 0

    fine = np.linspace(0, 1, 6001)
    exact = lagged(1, TIMES, [held([0, 0.3, 0.306, 0.8], [0, 4, 0, 4]), (fine, np.sin(50 * fine))])
    inputs = {"heat": heat, "draught": lambda t: np.array([np.sin(50 * t)])}
    for run in (ROM.predict([1], inputs=inputs), nirom.simulate(lagging(), [1], inputs=inputs)):
        np.testing.assert_allclose(run.state, exact, atol=1e-5)
        np.testing.assert_allclose(run.heat, list(map(heat, run.time.values)), atol=1e-12)


def test_all_ways_to_give_one_signal_agree():
    t, v = np.array([0, 0.5, 1.0]), np.array([1.0, 3.0, 2.0])
    forms = [[t, v], (list(t), [1, 3, 2]), np.array([t, v]), (t, v, "linear"), pd.Series(v, t)]
    forms += [xr.DataArray(v, {"time": t}), (t.astype(np.float32), v[::-1].copy()[::-1])]
    for form in forms:
        for constant in (0, np.float32(0), np.array(0.0)):
            np.testing.assert_array_equal(states(ROM, 1.0, [form, constant]), states(ROM, 1.0, [(t, v), 0.0]))


def test_each_run_of_a_batch_may_have_its_own():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 5)
    ks, table, levels = rng.uniform(1, 2, (200, 1)), rng.uniform(0, 4, (200, 5)), rng.uniform(-1, 1, 200)
    each = [{"heat": (t, row), "draught": level} for row, level in zip(table, levels, strict=True)]
    singles = np.array([ROM.integrate(k, inputs=own) for k, own in zip(ks, each, strict=True)])
    lists = {"heat": [own["heat"] for own in each], "draught": list(levels)}
    for inputs in (each, lists, {"heat": (t, table), "draught": levels}):
        np.testing.assert_array_equal(ROM.integrate(ks, inputs=inputs, threads=2), singles)
        np.testing.assert_allclose(ROM.sweep(ks, inputs=inputs)["first"][:, 0], 5 + singles[:, -1, 0])
    mixed = ROM.predict(ks[0], inputs={"heat": [lambda t: 2 * t, 1, (t, table[0])], "draught": levels[0]})
    np.testing.assert_allclose(mixed.reduced[2], singles[0])
    np.testing.assert_allclose(mixed.heat[:, -1], [2, 1, table[0, -1]])
    np.testing.assert_array_equal(ROM.integrate(ks[:3], inputs=each[2])[2], singles[2])


def test_trust_follows_the_inputs_and_the_path_but_not_the_time():
    late = np.linspace(0, 30, 50)
    assert ROM.predict([1], late, inputs={"heat": ([0, 30, 40], [0, 4, 9]), "draught": -1}).trusted
    with pytest.warns(nirom.NiromWarning, match=r"1 of 2 runs.*inputs leave the trained range \(heat 0...4"):
        runs = ROM.sweep([1], inputs={"heat": [4, ([0, 2], [3, 5.1])], "draught": 0})
    assert runs.trusted.values.tolist() == [True, False]
    with pytest.warns(nirom.NiromWarning, match="path leaves the sampled region"):
        assert not exact_surrogate(rates=RATES / 10).predict([1], late, inputs=named([4, 0])).trusted


@pytest.mark.parametrize("integrator", ["auto", "rk4"])
def test_a_fence_holds_an_unstable_model_and_says_so(integrator):
    with pytest.warns(nirom.NiromWarning, match="held back"):
        path = exact_surrogate(1e-5, -RATES, fence=3).integrate(
            [2.0], integrator, times=[20], inputs=named([4, 1])
        )
    np.testing.assert_allclose(path, 1.5 + 3 * 3.5, rtol=1e-6)


def test_a_map_and_a_step_get_the_mean_of_the_inputs():
    def step(x, t, dt, mu, u):
        assert dt == pytest.approx(0.05)
        return x + dt * lag_velocity(x, t, mu, u)

    signals, times = [([0, 0.02], [0, 4], "hold"), ([0, 1], [0, 1])], np.linspace(0, 2, 41)
    full = nirom.simulate(
        lagging(velocity=None, step=step, steps=20), [1], times=times, inputs=named(signals)
    )
    np.testing.assert_allclose(full.state[1], 5 + 0.05 * GAINS @ [2.4, 0.025])
    np.testing.assert_allclose(states(exact_surrogate(map_steps=20), 1, signals, times=times), full.state)


def test_the_velocity_takes_the_inputs_of_an_instant():
    reduced, u = np.random.default_rng(0).random((4, 3)), np.array([[1.0, 0.5]] * 4)
    expected = [lag_velocity(5 + r, 0, [1.5], u[0]) for r in reduced]
    for inputs in (u, u[0], {"draught": 0.5, "heat": u[:, 0]}):
        np.testing.assert_allclose(ROM.velocity(reduced, 0, [1.5], inputs), expected)


def test_a_table_of_a_drive_has_each_jump_twice():
    drive = Drive(
        (Waveform(np.array([0, 0.3]), np.array([1.0, 2]), True), Waveform(TIMES[::200], TIMES[::200]))
    )
    times, values = drive.table(np.array([0, 0.5]))
    assert times.tolist() == [0, 0.3, 0.3, 0.5] and values.tolist() == [[1, 0], [1, 0.3], [2, 0.3], [2, 0.5]]
    assert drive.breaks.tolist() == [0, 0.3, 1]


BACK = np.array([0, 0.6, 0.5])


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, "driven. Give inputs={'heat'"),
        ({"heat": 1}, "lacks draught"),
        ({"haet": 1, "draught": 0}, "Did you mean 'heat'"),
        (named([(BACK, BACK), 0]), "'heat': its times go back from 0.6 to 0.5"),
        (named([(TIMES, np.where(TIMES > 0.5, np.nan, 1)), 0]), "'heat': values holds NaN"),
        (named([0, np.inf]), "'draught' holds NaN or infinity"),
        (named([(TIMES, BACK), 0]), "a value for each time"),
        (named([(np.empty(0), np.empty(0)), 0]), "a value for each time"),
        (named([(TIMES, TIMES, "cubic"), 0]), "linear, hold"),
        (named(["2", 0]), "must be a number, a function"),
        (named([lambda t: 1 / (t < 0.5), 0]), "'heat'.* at t = 0.5.*ZeroDivisionError"),
        (named([lambda t: [t, t], 0]), "one finite number"),
    ],
)
def test_bad_inputs_are_named(inputs, message):
    for call in (ROM.integrate, ROM.predict, lambda *a, **k: nirom.simulate(lagging(), *a, **k)):
        with pytest.raises(nirom.NiromError, match=message):
            call([1.0], inputs=inputs)


def test_batches_of_other_sizes_and_inputs_without_any_are_refused():
    with pytest.raises(nirom.NiromError, match="for 2 and 3 runs"):
        ROM.integrate([1], inputs=named([[1, 2], [0, 0, 0]]))
    with pytest.raises(nirom.NiromError, match="mu is for 3 runs, and inputs for 2"):
        ROM.integrate(np.ones((3, 1)), inputs=named([[1, 2], 0]))
    with pytest.raises(nirom.NiromError, match="the problem has none"):
        nirom.simulate(lagging(inputs=None), [1], inputs={"heat": 1})


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"k": (0, 1)}, "cannot be called 'k'"),
        ({"time": (0, 1)}, "Rename"),
        ({"a": (1, 1)}, "lower below"),
        (["a"], "map names"),
    ],
)
def test_bad_ranges_are_named(inputs, message):
    with pytest.raises(nirom.NiromError, match=message):
        lagging(inputs=inputs)
