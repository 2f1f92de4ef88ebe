"""Fits from a solver that only makes whole runs, against closed forms."""

import numpy as np
import pytest
from closed_forms import COOLING, cooling, ignition, runs_only, string, true_error
from support import MODELS, RATES, decay, decayed, error_of, few, quiet_fit, rod, with_policy, worst_error

import nirom
from nirom.fom.diagnosis import diagnose
from nirom.policy import REGRESSION, SEARCH
from nirom.surrogate import contents_of


def counted(solve):
    def counting(mu, times):
        counting.times.append(times)
        return solve(mu, times)

    counting.times = []
    return counting


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_solve_is_enough_and_the_validation_error_is_honest(tolerance):
    solve = counted(cooling)
    problem = runs_only(solve, outputs={"middle": 20})
    assert not solve.times and "dof" not in repr(problem)
    rom = nirom.fit(problem, tolerance)
    assert rom.info["method"] == "interpolation" and rom.info["samples"] == 0
    assert rom.info["full_runs"] == len(solve.times) < 70
    assert true_error(rom) < min(
        tolerance, 3 * rom.validation_error
    ) and rom.validation_error < 3 * true_error(rom)
    run = rom.predict([0.02, 0.5])
    np.testing.assert_allclose(run.middle, cooling([0.02, 0.5], run.time.values)[:, 20], rtol=10 * tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("most", [3, 8, 14])
def test_a_small_budget_is_kept_and_a_miss_says_where_to_run(most):
    solve = counted(cooling)
    with pytest.warns(nirom.NiromWarning, match="More runs would help most at k = "):
        rom = nirom.fit(runs_only(solve), 1e-6, method="interpolation", max_runs=most)
    assert len(solve.times) == most and rom.info["limit"] == "budget" and rom.info["cross_validated"]
    assert true_error(rom) < 3 * rom.validation_error


@pytest.mark.slow
def test_an_ignition_is_moved_and_not_smeared():
    solve = counted(ignition)
    rom = nirom.fit(runs_only(solve, {"heat": (0, 1)}), 1e-3)
    assert rom.info["settings"]["clock"] != "time" and rom.info["full_runs"] < 100
    assert true_error(rom, ignition, 5000) < 1e-3
    spacing = np.diff(solve.times[-1])
    assert spacing.min() < 0.002 < spacing.max()  # more times, but only where runs ignite


def only_even(mu, times):
    assert np.ptp(np.diff(times)) < 1e-12
    return ignition(mu, times)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [only_even, lambda mu, t: ignition(mu, np.linspace(0, 1, len(t)))])
def test_a_solver_that_needs_even_times_gets_more_of_those(solve):
    rom = nirom.fit(runs_only(solve, {"heat": (0, 1)}), 1e-3)
    assert true_error(rom, ignition, 5000) < 1e-3 and not rom.info["failures"]


def test_a_solver_that_rounds_times_to_its_steps_keeps_the_even_ones():
    def fast(mu, times):
        return cooling(mu * [300, 1], np.round(times * 200) / 200)

    solve = counted(fast)
    rom = nirom.fit(runs_only(solve), 1e-4)
    assert [len(times) > 201 for times in solve.times].count(True) == 2
    assert true_error(rom, fast) < 1e-4


@pytest.mark.slow
def test_waves_take_dynamics():
    problem = runs_only(string, {"c": (0.5, 1.5)}, 2.0, fields={"u": slice(0, 8), "v": slice(8, 16)})
    rom = nirom.fit(problem, 1e-3, max_runs=36)
    assert rom.info["method"] == "dynamics" and true_error(rom, string) < 1e-3
    state = np.linalg.lstsq(
        rom.lift(np.eye(rom.modes)).T - rom.lift(np.zeros(rom.modes))[:, None],
        string([1.1], [0.3])[0] - rom.lift(np.zeros(rom.modes)),
    )[0]
    slope = rom.lift(rom.velocity(state, 0, [1.1])) - rom.lift(np.zeros(rom.modes))
    np.testing.assert_allclose(slope[:8], string([1.1], [0.3])[0, 8:], atol=1e-2)


@pytest.mark.slow
def test_dynamics_from_runs_learn_a_forcing_and_a_start_that_varies():
    def solve(mu, times):
        return (
            mu[1] * np.exp(-mu[0] * times)
            + (mu[0] * np.sin(3 * times) - 3 * np.cos(3 * times)) / (9 + mu[0] ** 2)
            + 2
        )[:, None]

    rom = nirom.fit(runs_only(solve, {"k": (1, 2), "a": (1, 2)}), 1e-3, method="dynamics")
    assert rom.info["method"] == "dynamics" and true_error(rom, solve) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("model", few(MODELS, "svr2", "sindy"))
def test_the_papers_regressors_train_on_the_slopes_of_runs(model):
    rom = quiet_fit(runs_only(), modes=3, model=model, samples=300, max_runs=24)
    assert (rom.info["method"], rom.info["model"], rom.modes) == ("dynamics", model, 3)
    assert true_error(rom) < (1e-3 if model in ("sindy", "vkoga") else 0.08)


@pytest.mark.slow
def test_a_switch_at_a_time_that_is_a_parameter_and_a_flash():
    def solve(mu, times):
        return decayed(mu[0], times, [(mu[1], 9, 1), (5.9012, 5.9013, 3e3)])

    ranges = {"k": (1, 2), "on": (5.2, 5.7)}
    problem = runs_only(solve, ranges, 6.0, t_initial=5.0, breaks=lambda mu: [mu[1], 5.9012, 5.9013])
    assert true_error(nirom.fit(problem, 1e-4), solve, 30_000) < 1e-4


def test_logarithmic_whole_and_fixed_parameters():
    def solve(mu, times):
        assert mu[1] % 1 == 0 and mu[2] == 9.81
        return 1 + np.exp(-mu[0] * np.outer(times, RATES)) / mu[1]

    rom = nirom.fit(runs_only(solve, {"k": (1e-3, 10), "n": (1, 4, "integer"), "g": (9.81, 9.81)}))
    for k, n in [(2e-3, 1), (0.3, 4), (7, 2)]:
        run = rom.predict({"k": k, "n": n})
        assert error_of(run.state.values, solve([k, n, 9.81], run.time.values), run.time.values) < 1e-3


@pytest.mark.parametrize(
    ("ranges", "runs"),
    [({"k": (0.02, 0.02), "third": (1, 1)}, 1), ({"k": (0.02, 0.02), "third": (0, 2, "integer")}, 3)],
)
def test_a_box_of_few_points_is_run_once_each(ranges, runs):
    rom = nirom.fit(runs_only(parameters=ranges), 1e-4)
    run = rom.predict([0.02, 1])
    assert rom.info["full_runs"] == runs
    assert error_of(run.state.values, cooling([0.02, 1], run.time.values), run.time.values) < 1e-4


def test_a_failing_corner_and_masked_cells():
    def solve(mu, times):
        if mu[0] > 0.045 and mu[1] > 0.9:
            raise RuntimeError("no convergence")
        return np.ma.array(cooling(mu, times), mask=np.tile(np.arange(40) == 7, (len(times), 1)))

    with pytest.warns(nirom.NiromWarning, match="failed at k = 0.05, third = 1"):
        rom = nirom.fit(runs_only(solve))
    with pytest.warns(nirom.NiromWarning, match="failed nearby"):
        runs = rom.predict([[0.049, 0.99], [0.02, 0.3]])
    assert runs.trusted.values.tolist() == [False, True]
    expected = solve([0.02, 0.3], runs.time.values).filled(np.nan)
    np.testing.assert_allclose(runs.state[1], expected, rtol=3e-3)


@pytest.mark.slow
def test_noise_in_the_solver_is_named_as_the_limit():
    rng = np.random.default_rng(0)
    with pytest.warns(nirom.NiromWarning, match="limit is the noise"):
        rom = nirom.fit(
            runs_only(lambda mu, t: cooling(mu, t) * rng.normal(1, 1e-2, (len(t), 40))),
            1e-3,
            method="interpolation",
        )
    assert rom.info["full_runs"] < 60 and true_error(rom) < 1e-2


@pytest.mark.slow
def test_with_a_velocity_the_cheaper_method_wins():
    cheap, learned = (nirom.fit(rod(), 1e-2, method=method) for method in ("auto", "dynamics"))
    assert (cheap.info["method"], learned.info["method"]) == ("interpolation", "dynamics")
    assert cheap.info["full_runs"] <= learned.info["full_runs"] and worst_error(cheap, rod(), 5) < 1e-2


@pytest.mark.slow
def test_where_samples_miss_more_runs_are_interpolated():
    rom = nirom.fit(rod(), 1e-5, max_samples=60)
    assert rom.info["method"] == "interpolation" and rom.info["samples"] == 60
    assert worst_error(rom, rod(), 5) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("more_runs", "method"), [(3, "interpolation"), (0.1, "dynamics")])
def test_dear_dynamics_give_way_to_an_interpolation_of_a_few_more_runs(more_runs, method, monkeypatch):
    with_policy(monkeypatch, REGRESSION, few_parameters=0)
    with_policy(monkeypatch, SEARCH, dear=0, for_speed=more_runs)
    problem = decay(parameters={"k": (0.2, 3)})
    rom = nirom.fit(problem, 1e-3)
    first = next(own for own in contents_of(rom).history if own.action == "validate")
    assert first.measured["method"] == "dynamics" and first.measured["error"] < 1e-4
    assert rom.info["method"] == method and worst_error(rom, problem) < 1e-3


def test_interpolation_by_choice_never_calls_the_velocity():
    problem = decay(
        velocity=lambda *_: pytest.fail("called"),
        solve=lambda mu, t: decayed(mu[0], t, rates=np.array([1, 2, 5])),
    )
    assert worst_error(nirom.fit(problem, method="interpolation"), problem) < 1e-3


def test_snapshots_take_the_place_of_first_runs():
    solve = counted(cooling)
    given = [
        nirom.simulate(runs_only(), mu)
        for mu in np.random.default_rng(0).uniform(*np.transpose(list(COOLING.values())), (20, 2))
    ]
    rom = nirom.fit(runs_only(solve), 1e-2, snapshots=given)
    assert len(solve.times) == rom.info["validation_runs"] and true_error(rom) < 1e-2


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"method": "interpolate"}, "Did you mean 'interpolation'"),
        ({}, {"method": "interpolation", "model": "sindy"}, "belong to learned dynamics"),
        ({}, {"sampling": "box"}, "needs a velocity or a step"),
        ({}, {"fields": {"u": slice(3)}}, "Set it in the Problem"),
        ({}, {"modes": 41}, "only 40 unknowns"),
        ({"solve": lambda mu, t: cooling(mu, t).T}, {}, "Transpose it"),
        ({"solve": lambda mu, t: cooling(mu, t)[:-1]}, {}, "stop early"),
        ({"solve": lambda mu, t: None}, {}, "must return real numbers"),
        ({"solve": lambda mu, t: 1 / 0}, {}, "ZeroDivisionError"),
        ({"solve": lambda mu, t: np.ones((len(t), 3))}, {}, "never changes"),
        ({"fields": {"u": slice(0, 50)}}, {}, "past the 40 unknowns"),
        ({"outputs": {"y": 40}}, {}, "there are 40"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(runs_only(**changes), **options)


def test_check_finds_a_solver_that_keeps_a_state():
    solve = counted(cooling)
    drifting = runs_only(lambda mu, t: solve(mu, t) * (1 + 1e-3 * len(solve.times)))
    assert [finding.passed for finding in diagnose(runs_only())] == [True, True]
    assert [finding.passed for finding in diagnose(drifting)] == [True, False]


def test_whole_parameters_are_never_validated_on_a_training_run():
    asked = []
    ranges = {"k": (2, 10, "integer"), "third": (0, 7, "integer")}
    problem = runs_only(lambda mu, t: asked.append(tuple(mu)) or cooling(mu / [200, 7], t), ranges)
    rom = nirom.fit(problem, 3e-3)
    trained = len(contents_of(rom).dynamics.amplitudes.sites)
    assert len(set(asked)) == len(asked) == trained + rom.info["validation_runs"] < 72
    assert rom.info["validation_kind"] == "held out"
    assert set(map(tuple, contents_of(rom).audit.checked)) == set(asked[trained:])


def test_a_box_that_was_run_whole_has_an_exact_error():
    def solve(mu, times):
        return cooling([0.01 * 3 ** (mu[0] % 3), 1], times)

    rom, times = nirom.fit(runs_only(solve, {"n": (0, 6, "integer")})), np.linspace(0, 1, 201)
    errors = [error_of(rom.predict([n]).state.values, solve([n], times), times) for n in range(7)]
    assert (rom.info["validation_kind"], rom.info["validation_runs"], rom.info["full_runs"]) == (
        "exact",
        7,
        7,
    )
    assert rom.validation_error == pytest.approx(max(errors), rel=1e-6)


def starting_flow(mu, times):
    """A layer that grows from an impulsive start, with the solver's own error of 1e-6."""
    depths = np.linspace(0.02, 1, 30) / np.sqrt(40 * mu[0] * (times[:, None] + 1e-3))
    flow = mu[1] * np.exp(-depths) * (1 + 0.3 * np.sin(3 * mu[1] * times[:, None] * depths))
    return flow * np.random.default_rng(int(1e9 * mu[0])).normal(1, 1e-6, flow.shape)


FLOW = {"nu": (1e-3, 1e-2), "lid": (0.5, 1.5)}


@pytest.mark.slow
def test_more_runs_do_not_make_a_model_worse():
    fits = [
        quiet_fit(runs_only(starting_flow, FLOW), 2e-5, method="interpolation", max_runs=n)
        for n in (24, 40, 64)
    ]
    errors = [true_error(rom, starting_flow) for rom in fits]
    assert errors[0] > errors[1] > errors[2] and {rom.info["limit"] for rom in fits[:2]} == {"budget"}


@pytest.mark.slow
def test_a_solver_that_rounds_to_coarse_steps_is_not_asked_for_more_runs():
    def stairs(mu, times):
        return cooling(mu * [5, 1], np.round(times * 97) / 97)

    with pytest.warns(nirom.NiromWarning, match="limit is the times.*must not round"):
        rom = nirom.fit(runs_only(stairs), 1e-4, method="interpolation")
    assert rom.info["full_runs"] < 50
