"""Pulses, switches and late starts: nothing in time is stepped over."""

import tracemalloc

import exported
import numpy as np
import pytest
from scipy.special import erfc
from support import RATES, decay, decayed, error_of, fit_dynamics, worst_error

import nirom
from nirom.fom.events import onset

TIMES = np.linspace(0, 1, 201)


def pulsed(on, off, height, **changes):
    def velocity(x, t, mu):
        return -mu[0] * RATES * x + height * (on <= t < off)

    return decay(RATES, **{"velocity": velocity, "parameters": {"k": (0.5, 3)}} | changes)


@pytest.fixture(scope="module")
def pulse_rom():
    return fit_dynamics(pulsed(0.85, 0.87, 50))


def test_a_surrogate_meets_a_pulse_at_every_parameter(pulse_rom):
    ks = np.linspace(0.5, 3, 300)
    runs = pulse_rom.predict(ks[:, None])
    assert runs.trusted.all()
    for k, states in zip(ks, runs.state.values, strict=True):
        assert error_of(states, decayed(k, TIMES, [(0.85, 0.87, 50)]), TIMES) < 1e-3


@pytest.mark.parametrize("options", [{}, {"integrator": "rk4", "steps": 20}], ids=["auto", "rk4"])
def test_so_does_its_export_though_only_the_end_is_asked_for(pulse_rom, options, tmp_path):
    library = exported.build(pulse_rom, tmp_path, **options)
    for k in np.linspace(0.5, 3, 300):
        exact = decayed(k, [0, 1], [(0.85, 0.87, 50)])[1:]
        np.testing.assert_allclose(exported.states(library, pulse_rom, [k], [1]), exact, rtol=3e-3)
        np.testing.assert_allclose(pulse_rom.predict([k], [1], **options).state, exact, rtol=3e-3)


@pytest.mark.parametrize("stiffness", [1, 1e5])
def test_the_full_model_at_rest_meets_every_pulse(stiffness):
    rates = RATES * np.r_[stiffness, np.ones(11)]
    for on in np.random.default_rng(0).uniform(0, 0.99, 25 if stiffness == 1 else 5):
        problem = decay(
            velocity=lambda x, t, mu, on=on: -rates * x + 50 * (on <= t < on + 0.005),
            initial_state=np.zeros(12),
        )
        exact = decayed(1, [0, 1], [(on, on + 0.005, 50)], 0, rates)[1]
        np.testing.assert_allclose(nirom.simulate(problem, [1], times=[1]).state[0], exact, atol=1e-5)


@pytest.mark.parametrize("on", [0.3, 0.35, 0.85])
def test_a_fit_of_a_state_at_rest_until_a_pulse(on):
    runs = fit_dynamics(pulsed(on, on + 0.02, 50, initial_state=np.zeros(12))).predict([[0.5], [1.7], [3]])
    for (k,), states in zip(runs.mu.values, runs.state.values, strict=True):
        np.testing.assert_allclose(states, decayed(k, TIMES, [(on, on + 0.02, 50)], 0), atol=2e-3)


def test_a_fit_of_a_state_at_rest_until_a_bell():
    def velocity(x, t, mu):
        return np.exp(-(((t - 0.6) / 0.02) ** 2)) / 0.02 - mu[0] * RATES * x

    run = fit_dynamics(decay(RATES, velocity=velocity, initial_state=np.zeros(12))).predict([1.3])
    t, a = TIMES[:, None] - 0.6, 1.3 * RATES
    exact = np.sqrt(np.pi) / 2 * np.exp((0.01 * a) ** 2 - a * t) * erfc(0.01 * a - t / 0.02)
    np.testing.assert_allclose(run.state, exact, atol=2e-3)


@pytest.mark.parametrize("integrator", ["rk4", "be_newton"])
def test_too_few_equal_steps_for_a_pulse_are_multiplied(integrator):
    with pytest.warns(nirom.NiromWarning, match="10 steps would pass over an event"):
        run = nirom.simulate(pulsed(0.81, 0.84, 50), [1], integrator, 10)
    np.testing.assert_allclose(run.state[-1], decayed(1, [0, 1], [(0.81, 0.84, 50)])[1], rtol=0.15)


def test_a_system_that_does_not_depend_on_time_keeps_its_long_steps():
    calls = []
    problem = decay(RATES, velocity=lambda x, t, mu: calls.append(t) or -mu[0] * RATES * x)
    nirom.simulate(problem, [1.5])
    assert len(calls) < 6 * 100  # RK45 takes six a step
    assert "does not depend on it" in repr(fit_dynamics(problem))


@pytest.mark.parametrize("integrator", ["auto", "rk4", "be_newton"])
def test_a_declared_flash_is_met_by_every_integrator(integrator, tmp_path):
    flash = 0.3001, 0.30011, 1e5
    problem = pulsed(*flash, breaks=flash[:2])
    rom, exact, close = (
        fit_dynamics(problem),
        decayed(2, TIMES, [flash]),
        5e-3 if "be" in integrator else 1e-3,
    )
    assert error_of(nirom.simulate(problem, [2], integrator, times=TIMES).state.values, exact, TIMES) < close
    assert error_of(rom.predict([2], TIMES, integrator=integrator).state.values, exact, TIMES) < close
    if integrator != "be_newton":
        library = exported.build(rom, tmp_path, integrator=integrator)
        assert error_of(exported.states(library, rom, [2], TIMES), exact, TIMES) < close


def waved(k, times, w):
    """The solution of x' = -k RATES x + sin(w t), from zero."""
    t, a = times[:, None], k * RATES
    return (a * np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-a * t)) / (a**2 + w**2)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "w"), [(0.3, 0), (1e-4, 0), (0.01, 60)])
def test_a_switch_at_a_time_that_is_a_parameter(length, w, tmp_path):
    problem = decay(
        RATES,
        velocity=lambda x, t, mu: np.sin(w * t) - mu[0] * RATES * x + (mu[1] <= t < mu[1] + length) / length,
        parameters={"k": (0.5, 3), "on": (0.1, 0.8)},
        breaks=lambda mu: [mu[1], mu[1] + length],
    )
    fit_dynamics(problem).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")

    def exact(mu, times):
        return decayed(mu[0], times, [(mu[1], mu[1] + length, 1 / length)]) + waved(mu[0], times, w)

    assert worst_error(rom, problem, exact=exact) < 1e-3
    states = exported.states(exported.build(rom, tmp_path), rom, [1, 0.4321], TIMES)
    assert error_of(states, exact([1, 0.4321], TIMES), TIMES) < 1e-3


def test_a_flash_that_moves_across_a_fixed_pulse():
    def pulses(mu):
        return [(mu[1], mu[1] + 1e-4, 1e4), (0.45, 0.5, 20)]

    problem = decay(
        RATES,
        velocity=lambda x, t, mu: sum(h * (on <= t < off) for on, off, h in pulses(mu)) - mu[0] * RATES * x,
        parameters={"k": (0.5, 3), "on": (0.1, 0.8)},
        breaks=lambda mu: np.array(pulses(mu))[:, :2],
    )
    assert (
        worst_error(fit_dynamics(problem), problem, exact=lambda mu, t: decayed(mu[0], t, pulses(mu))) < 1e-3
    )


def test_a_faint_wave_of_any_size_beside_a_pulse_of_the_same_shape():
    problem = decay(
        RATES,
        velocity=lambda x, t, mu: mu[1] * np.sin(25 * t) + 200 * (0.4 <= t < 0.41) - mu[0] * RATES * x,
        parameters={"k": (0.5, 3), "g": (0, 1)},
    )

    def exact(mu, times):
        return decayed(mu[0], times, [(0.4, 0.41, 200)]) + mu[1] * waved(mu[0], times, 25)

    assert worst_error(fit_dynamics(problem), problem, exact=exact) < 1e-3


@pytest.mark.parametrize("declared", [False, True])
def test_a_pulse_in_a_step(declared):
    def step(x, t, dt, mu):
        on = np.clip(t + dt, 0.412, 0.419) - np.clip(t, 0.412, 0.419)
        return (x * np.exp(-mu[0] * RATES * dt / 2) + 100 * on) * np.exp(-mu[0] * RATES * dt / 2)

    problem = decay(RATES, velocity=None, step=step, breaks=[0.412, 0.419] if declared else None)
    error = worst_error(
        fit_dynamics(problem), problem, exact=lambda mu, t: decayed(mu, t, [(0.412, 0.419, 100)])
    )
    assert error < 1e-3


@pytest.mark.slow
def test_a_forcing_that_vanishes_on_a_face_of_the_box():
    problem = decay(
        RATES,
        velocity=lambda x, t, mu: -mu[1] * RATES * x + mu[0] * np.sin(7 * t) + mu[2],
        parameters={"g": (0, 1), "k": (0.5, 3), "c": (0, 1)},
    )

    def exact(mu, times):
        return decayed(mu[1], times, [(0, 1, mu[2])]) + mu[0] * waved(mu[1], times, 7)

    assert worst_error(fit_dynamics(problem), problem, exact=exact) < 1e-3


@pytest.mark.slow
def test_a_pulse_that_acts_near_one_face_only():
    problem = decay(
        RATES,
        velocity=lambda x, t, mu: -mu[0] * RATES * x + 1e3 * max(0, mu[1] - 0.8) ** 2 * (0.632 <= t < 0.637),
        parameters={"k": (0.5, 3), "a": (0, 1)},
    )
    run = fit_dynamics(problem, 1e-2).predict([1, 0.98])
    assert error_of(run.state.values, decayed(1, TIMES, [(0.632, 0.637, 32.4)]), TIMES) < 1e-2


@pytest.mark.parametrize("power", [1, -1])
def test_a_step_that_is_unstable_in_one_corner(power):
    def fastest(mu):
        return (mu[0] / mu[1]) ** power * 150

    problem = decay(
        [1, 1],
        velocity=None,
        step=lambda x, t, dt, mu: x + dt * np.array([fastest(mu), 0.01]) * ([0.99, 0] - x),
        parameters={"a": (1, 4), "b": (1, 4)},
    )
    for mu in ([4, 1], [1, 4]):
        np.testing.assert_allclose(nirom.simulate(problem, mu).state[-1], [0.99, np.exp(-0.01)], rtol=1e-4)
    with pytest.raises(nirom.DivergenceError, match="200 steps are unstable"):
        nirom.simulate(problem, [4, 1][::power], steps=200)


@pytest.mark.parametrize("t_initial", [10.0, -3.0, 1.7e9])
@pytest.mark.parametrize("way", ["velocity", "step", "recipe"])
def test_a_run_that_does_not_start_at_zero(t_initial, way, tmp_path):
    def velocity(x, t, mu):
        assert t_initial <= t <= t_initial + 2
        return -mu[0] * RATES * x + (t - t_initial)

    def step(x, t, dt, mu):
        return x + dt * velocity(x + dt / 2 * velocity(x, t, mu), t + dt / 2, mu)

    given = {"velocity": None, "step": step, "steps": 400} if way == "step" else {"velocity": velocity}
    problem = decay(RATES, t_initial=t_initial, t_final=t_initial + 2, **given)
    options = {"modes": 4, "model": "sindy"} if way == "recipe" else {}
    fit_dynamics(problem, **options).save(tmp_path / "rom.nc")
    rom, times, a = nirom.load(tmp_path / "rom.nc"), t_initial + 2 * TIMES, 1.3 * RATES
    exact = 2 * TIMES[:, None] / a - 1 / a**2 + (1 + 1 / a**2) * np.exp(-a * 2 * TIMES[:, None])
    for run in (rom.predict([1.3]), nirom.simulate(problem, [1.3], times=times)):
        np.testing.assert_allclose(run.time, times, rtol=1e-15, atol=1e-15)
        assert error_of(run.state.values, exact, times) < 1e-3
    assert error_of(exported.states(exported.build(rom, tmp_path), rom, [1.3], times), exact, times) < 1e-3
    with pytest.raises(nirom.NiromError, match="times must start at or after"):
        rom.predict([1.3], [t_initial - 1])


def test_an_onset_is_found_without_a_copy_of_the_run():
    run = np.outer(np.maximum(np.arange(201.0) - 120, 0), np.ones(2000))
    tracemalloc.start()
    row, peak = onset(run), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert row == 120 and peak < run.nbytes / 10
