"""Simulators that fail here and there, that are inexact, or that mask cells."""

import exported
import numpy as np
import pytest
from scipy import sparse
from support import RATES, decay, decayed, error_of, fit_dynamics, laplacian, quiet_fit, worst_error

import nirom

TIMES = np.linspace(0, 1, 201)


def exact(mu, times):
    return decayed(mu[0], times)


def test_a_velocity_that_refuses_negative_concentrations():
    rates = np.geomspace(1, 8, 12)

    def velocity(x, t, mu):
        if (x < 0).any():
            raise ValueError("negative concentration")
        return -mu[0] * rates * x

    problem = decay(rates, velocity=velocity)
    with pytest.warns(nirom.NiromWarning, match=r"samples were dropped.*negative concentration"):
        rom = fit_dynamics(problem)
    assert rom.info["dropped_samples"] > 0 and not rom.info["failures"]
    assert worst_error(rom, problem, exact=lambda mu, t: decayed(mu[0], t, rates=rates)) < 1e-3


@pytest.mark.parametrize("broken", ["velocity", "solve"])
def test_a_mistake_in_the_code_stops_the_fit_at_once_with_its_traceback(broken):
    calls = []

    def mistaken(*arguments):
        calls.append(arguments)
        return {}["mesh"]

    with pytest.raises(nirom.NiromError, match=f"{broken} raised KeyError") as caught:
        fit_dynamics(decay(RATES, **{"solve": exact, broken: mistaken}))
    assert caught.value.__cause__.__traceback__.tb_next.tb_frame.f_code is mistaken.__code__
    assert len(calls) < 10


def test_too_few_samples_come_with_the_traceback():
    def velocity(x, t, mu):
        if np.ptp(np.log(np.abs(x)) / RATES) > 1e-3 and x[0] > 0.2:
            raise ValueError("off the table")
        return -mu[0] * RATES * x

    with pytest.raises(nirom.NiromError, match="off the table") as caught:
        fit_dynamics(decay(RATES, velocity=velocity, solve=exact, t_final=0.5))
    causes = [caught.value]
    while causes[-1].__cause__:
        causes.append(causes[-1].__cause__)
    assert type(causes[-1]) is ValueError


def gives_up(times):
    raise RuntimeError("no convergence")


FAULTS = {
    "raises": gives_up,
    "exits": lambda times: exit(1),
    "short": lambda times: decayed(1, times[:50]),
    "nan": lambda times: np.full((len(times), 12), np.nan),
    "none": lambda times: None,
}


@pytest.mark.parametrize("corner", [(0, 0), (1, 1)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_solver_that_fails_in_one_corner(fault, corner, tmp_path):
    def solve(mu, times):
        failing = (np.abs(mu - corner) < 0.2).all()
        return FAULTS[fault](times) if failing else decayed(1 + mu[0] + mu[1] / 2, times)

    problem = decay(
        RATES,
        velocity=lambda x, t, mu: -(1 + mu[0] + mu[1] / 2) * RATES * x,
        solve=solve,
        parameters={"a": (0, 1), "b": (0, 1)},
    )
    with pytest.warns(nirom.NiromWarning, match=f"simulator failed at a = {corner[0]}, b = {corner[1]}"):
        fit_dynamics(problem).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    assert rom.info["failures"][0]["mu"] == dict(zip("ab", corner, strict=True))
    mus = np.random.default_rng(0).random((300, 2))
    with pytest.warns(nirom.NiromWarning, match="simulator failed nearby"):
        runs = rom.predict(mus)
    trusted, away = runs.trusted.values, np.abs(mus - corner).max(axis=1)
    assert not trusted[away < 0.1].any() and trusted[away > 0.5].all()
    for (a, b), states in zip(mus[trusted], runs.state.values[trusted], strict=True):
        assert error_of(states, decayed(1 + a + b / 2, TIMES), TIMES) < 1e-3
    if fault == "raises":
        assert exported.trusted(exported.build(rom, tmp_path), mus) == trusted.tolist()


def test_a_solver_that_fails_in_the_last_validation_run():
    asked = []

    def solve(mu, times):
        asked.append(mu[0])
        return gives_up(times) if len(asked) == last else exact(mu, times)

    last = 0
    last, asked = fit_dynamics(decay(RATES, solve=solve)).info["full_runs"], []
    with pytest.warns(nirom.NiromWarning, match="no convergence"):
        rom = fit_dynamics(decay(RATES, solve=solve))
    assert rom.validation_error < 1e-3
    assert [failure["mu"] for failure in rom.info["failures"]] == [{"k": asked[last - 1]}]
    with pytest.warns(nirom.NiromWarning, match="failed nearby"):
        assert not rom.predict([asked[last - 1]]).trusted


def test_a_fit_that_missed_is_not_trusted_by_whoever_loads_it(tmp_path):
    quiet_fit(decay(np.geomspace(1, 30, 12)), 1e-3, modes=1).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    with pytest.warns(nirom.NiromWarning, match="not trusted: the fit missed its tolerance of 0.001"):
        assert not rom.predict([1.5]).trusted
    assert exported.trusted(exported.build(rom, tmp_path), [1.5]) == [False]


@pytest.mark.slow
@pytest.mark.parametrize("evidence", [{}, {"velocity": None, "initial_state": None, "solve": exact}])
def test_a_state_that_fades_to_nothing_is_measured_against_a_floor(evidence):
    rom = nirom.fit(decay(RATES, parameters={"k": (2, 100)}, **evidence))
    runs = rom.predict([[2], [13], [47], [100]])
    assert rom.modes < 8 and rom.info["full_runs"] < 30 and runs.trusted.all()
    for mu, states in zip(runs.mu.values, runs.state.values, strict=True):
        gaps, sizes = (np.linalg.norm(x, axis=1) for x in (states - exact(mu, TIMES), exact(mu, TIMES)))
        assert np.trapezoid(gaps / np.maximum(sizes, 1e-4 * sizes[0]), TIMES) < 1e-3


def test_modes_alone_bring_no_warning_of_a_tolerance():
    shape = np.cos(7 * RATES)  # the corners lack it, so the validation run is far worse than they are
    problem = decay(RATES, velocity=lambda x, t, mu: np.sin(2 * np.pi * mu[0]) * shape - mu[0] * RATES * x)
    assert fit_dynamics(problem, modes=2, max_runs=3).info["limit"] == ""


@pytest.mark.parametrize("returned", [np.float32, np.float64])
def test_a_stiff_rod_in_single_precision(returned):
    nodes, calls = np.arange(1, 301) / 301, []

    def velocity(u, t, mu):
        calls.append(t)
        assert len(calls) < 400_000 or pytest.fail("The solver's tolerance is below the noise.")
        return (np.float32(mu[0]) * laplacian(u.astype(np.float32)).astype(np.float32)).astype(returned)

    def solution(mu, times):
        waves = np.array([1, 3])
        rates = mu[0] * (2 * 301 * np.sin(np.pi * waves / 602)) ** 2
        return np.exp(-np.outer(times, rates)) @ np.sin(np.pi * np.outer(waves, nodes))

    problem = nirom.Problem(velocity, solution([0], [0])[0], {"d": (0.05, 0.1)}, 1.0)
    assert worst_error(quiet_fit(problem), problem, exact=solution) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("noisy", ["solve", "velocity"])
def test_a_tolerance_below_the_noise_is_not_promised(noisy):
    rng = np.random.default_rng(0)
    functions = {
        "solve": lambda mu, t: exact(mu, t) * rng.normal(1, 1e-4, (len(t), 12)),
        "velocity": lambda x, t, mu: -mu[0] * RATES * x * rng.normal(1, 1e-4, 12),
    }
    problem = decay(RATES, **{noisy: functions[noisy]})
    rom = quiet_fit(problem, 1e-7, max_runs=20, max_samples=2000)
    assert rom.info["limit"] == "noise"
    assert worst_error(quiet_fit(problem, 3e-3), problem, exact=exact) < 3e-3


@pytest.mark.parametrize("known_from_the_start", [False, True])
def test_cells_that_are_always_masked_come_back_as_nan(known_from_the_start, tmp_path):
    land = np.arange(12) % 5 == 0

    def solve(mu, times):
        return np.ma.masked_equal(np.where(land, 1e20, exact(mu, times)), 1e20)

    start = np.ma.array(np.ones(12), mask=land & known_from_the_start)
    problem = decay(RATES, solve=solve, initial_state=start, outputs={"sum": np.ones(12)})
    fit_dynamics(problem).save(tmp_path / "rom.nc")
    for run in (nirom.load(tmp_path / "rom.nc").predict([1.5]), nirom.simulate(problem, [1.5])):
        np.testing.assert_allclose(run.state, np.where(land, np.nan, exact([1.5], TIMES)), atol=1e-3)
        np.testing.assert_allclose(run["sum"], exact([1.5], TIMES)[:, ~land].sum(axis=1), rtol=1e-3)


def test_cells_that_are_masked_at_times_are_an_error():
    with pytest.raises(nirom.NiromError, match="masks other cells"):
        fit_dynamics(decay(RATES, solve=lambda mu, times: np.ma.masked_less(exact(mu, times), 0.2)))


@pytest.mark.parametrize("mass", [sparse.diags_array([1.0, 1, 0]), [[1, 1, 0], [1, 1, 0], [0, 0, 1]]])
def test_a_singular_mass_points_to_solve_and_step(mass):
    with pytest.raises(nirom.NiromError, match=r"singular.*solve=.*step="):
        fit_dynamics(decay(mass=mass))
