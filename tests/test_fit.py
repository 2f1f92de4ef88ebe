"""`nirom.fit`: tolerances, budgets, honesty, and problems as they come in practice."""

from dataclasses import replace

import numpy as np
import pytest
from support import X, decay, error_of, fit_dynamics, laplacian, quiet_fit, rod, worst_error

import nirom
from nirom import sampling
from nirom.models.record import Record


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tolerance", "most_samples"),
    [("heat2d", 2e-5, 3000), ("burgers", 2e-3, 12_000)],
)
def test_the_built_in_problems_meet_their_tolerances(name, tolerance, most_samples):
    problem = getattr(nirom.problems, name)()
    rom = fit_dynamics(problem, tolerance=tolerance)
    worst = worst_error(rom, problem)
    assert worst < tolerance
    assert worst / 3 < rom.validation_error < 3 * worst
    assert rom.info["samples"] <= most_samples


def test_the_papers_recipe_reaches_galerkin_on_burgers():
    problem = nirom.problems.burgers()
    rom = fit_dynamics(problem, modes=5, model="sindy", sampling="box", samples=1000)
    full = nirom.simulate(problem, (1.8, 0.0232), "be_newton", 800)
    states = rom.lift(rom.integrate((1.8, 0.0232), "be_newton", 800))
    assert error_of(states, full.state.values, full.time.values) == pytest.approx(0.0346, abs=5e-4)


@pytest.mark.slow
def test_a_seed_repeats_the_fit_and_the_summary_tells_its_cost():
    first, again = (fit_dynamics(rod(), seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.integrate([0.03, 2]), again.integrate([0.03, 2]))
    assert "does not depend on it" in repr(first)
    assert f"after {np.ceil(first.info['break_even']):.0f} queries" in repr(first)


def test_validation_runs_take_no_part_in_the_fit():
    solved, sampled = [], []
    base = rod()

    def solve(mu, times):
        solved.append((len(sampled), tuple(mu)))
        return nirom.simulate(base, mu, times=times).state.values

    rom = fit_dynamics(rod(solve=solve, velocity=lambda *a: sampled.append(1) or base.velocity(*a)))
    last = solved[-rom.info["validation_runs"] :]
    assert (len(solved), len(sampled)) == (rom.info["full_runs"], rom.info["samples"])
    assert {count for count, _ in last} == {len(sampled)}
    times = np.linspace(0, 1, 201)
    errors = [
        error_of(rom.predict(mu).state.values, nirom.simulate(base, mu).state.values, times) for _, mu in last
    ]
    assert rom.validation_error == pytest.approx(max(errors), rel=1e-4)


@pytest.mark.slow
def test_time_dependence_parametric_start_mass_and_outputs(tmp_path):
    weights = 1 + X
    problem = rod(
        velocity=lambda u, t, mu: weights * (mu[0] * laplacian(u) + np.sin(5 * t) * X),
        initial_state=lambda mu: np.exp(-20 * (X - mu[1] / 5) ** 2) * np.sin(np.pi * X),
        mass=np.diag(weights),
        outputs={"middle": np.eye(40)[20]},
    )
    fit_dynamics(problem).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    without_mass = replace(problem, mass=None, velocity=lambda *a: problem.velocity(*a) / weights)
    assert "velocity depends on it" in repr(rom)
    assert worst_error(rom, without_mass, 8) < 1e-3
    run = rom.predict([0.03, 2])
    np.testing.assert_allclose(run.middle, run.state[:, 20], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 1e-2, "model": "sindy"},
        {"tolerance": 1e-2, "sampling": "box"},
        {"modes": 6},
        {"modes": 6, "model": "vkoga", "sampling": "trajectory"},
    ],
)
def test_partly_given_settings(options):
    rom = fit_dynamics(rod(), **options)
    assert rom.modes == options.get("modes", rom.modes)
    assert worst_error(rom, rod(), 5) < 1e-2


PLAIN = rod().velocity
FORCINGS = {
    "table": lambda t: np.interp(t, [0, 0.3, 0.5, 1], [0, 1, 0.2, 0.6]),
    "switch": lambda t: float(t > 0.4),
    "waves": lambda t: np.sin(40 * t),
}


@pytest.mark.slow
@pytest.mark.parametrize("forcing", FORCINGS)
def test_a_rough_forcing_is_recorded_and_survives_saving(forcing, tmp_path):
    problem = rod(velocity=lambda u, t, mu: PLAIN(u, t, mu) + mu[1] * FORCINGS[forcing](t) * X)
    fit_dynamics(problem).save(tmp_path / "rom.nc")
    rom = nirom.load(tmp_path / "rom.nc")
    assert worst_error(rom, problem, 5) < 1e-3
    assert rom.info["samples"] < 3000


def test_the_recipe_learns_a_map_from_step():
    problem = decay(velocity=None, step=lambda x, t, dt, mu: x * np.exp(-mu[0] * dt * np.array([1, 2, 5])))
    rom = fit_dynamics(problem, modes=3, model="sindy", samples=200, settings={"degree": 3})
    assert worst_error(rom, problem, exact=lambda mu, t: np.exp(-mu[0] * np.outer(t, [1, 2, 5]))) < 1e-3


def noisy(u, t, mu):
    return PLAIN(u, t, mu) * (1 + 0.3 * np.sin(3000 * mu[1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "options", "limit"),
    [
        (rod(), {"tolerance": 1e-6, "modes": 2}, "basis"),
        (rod(), {"tolerance": 1e-6, "max_samples": 60}, "budget"),
        (rod(), {"tolerance": 1e-6, "max_runs": 3}, "budget"),
        (rod(velocity=noisy), {"tolerance": 1e-3, "max_samples": 4000}, "regression"),
    ],
)
def test_a_miss_warns_names_its_limit_and_keeps_the_budgets(problem, options, limit):
    with pytest.warns(nirom.NiromWarning, match=f"is not met.*limit is the {limit}"):
        rom = fit_dynamics(problem, **options)
    assert rom.validation_error > options["tolerance"]
    assert rom.info["samples"] <= options.get("max_samples", 12_000)
    assert rom.info["full_runs"] <= options.get("max_runs", 200)
    assert "NOT assured" in repr(rom)


def test_steps_are_tightened_where_their_errors_add_up_over_many_periods():
    problem = decay(
        velocity=lambda x, t, mu: mu[0] * np.array([x[1], 1 - x[0]]),
        solve=lambda mu, t: np.transpose([1 + np.cos(mu[0] * t), -np.sin(mu[0] * t)]),
        initial_state=[2, 0],
        parameters={"frequency": (300, 310)},
    )
    assert worst_error(fit_dynamics(problem), problem) < 1e-3


def test_samples_lie_to_each_side_of_the_paths():
    asked = []
    problem = decay(
        [1, 2],
        velocity=lambda x, t, mu: asked.append(x) or -x * [1, 2],
        solve=lambda mu, t: np.exp(-np.outer(t, [1, 2])),
    )
    fit_dynamics(problem)
    first, second = np.unique(asked, axis=0).T
    assert (second > first**2 + 1e-3).mean() > 0.2 < (second < first**2 - 1e-3).mean()


def test_paths_that_proved_accurate_are_trusted_though_no_sample_was_near(monkeypatch):
    whole = sampling.bounding_box
    monkeypatch.setattr(sampling, "bounding_box", lambda paths: tuple(0.1 * end for end in whole(paths)))
    assert fit_dynamics(decay()).predict([[1.0], [2.0]]).trusted.all()


def test_a_surrogate_pays_for_itself_when_it_has_saved_the_time_of_its_fit():
    assert Record("auto", "box", fit_seconds=60, full_seconds=4, online_seconds=1).break_even == 20
    assert Record("auto", "box", fit_seconds=60, full_seconds=1, online_seconds=4).break_even == np.inf


def test_progress_goes_to_stderr(capsys):
    quiet_fit(decay(), progress=True)
    shown = capsys.readouterr()
    assert "full runs" in shown.err and not shown.out


@pytest.mark.slow
def test_large_runs_are_kept_on_disk(monkeypatch):
    expected = fit_dynamics(rod()).integrate([0.03, 2])
    monkeypatch.setattr("nirom.fom.dispatch.MEMORY_BYTES", 0)
    np.testing.assert_array_equal(fit_dynamics(rod()).integrate([0.03, 2]), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": "1e-3"}, "number"),
        ({"tolerance": 5}, "below 1"),
        ({"model": "sindi"}, "Did you mean 'sindy'"),
        ({"sampling": "lhs"}, "trajectory, box"),
        ({"settings": {"gamma": 1}}, "named model"),
        ({"modes": 10**6}, "past the limit of 500"),
        ({"samples": 10**9}, "past the limit of 200,000"),
        ({"modes": 40, "model": "sindy", "settings": {"degree": 6}}, "polynomial terms.*past the limit"),
        ({"seed": -1}, "at least 0"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(options, message):
    with pytest.raises(nirom.NiromError, match=message):
        fit_dynamics(rod(velocity=lambda *a: pytest.fail("the simulator was called")), **options)
