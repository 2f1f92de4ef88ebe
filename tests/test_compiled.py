"""The compiled full models, against their NumPy originals."""

import numpy as np
import pytest

import nirom
from nirom.models.tableaus import RK4
from nirom.study.twins import twin_of

pytestmark = pytest.mark.slow  # they are compiled afresh


def made(name, size):
    problem = getattr(nirom.problems, name)(size)
    mu = problem.box.from_unit(np.random.default_rng(size).random(problem.box.size))
    return problem, twin_of(f"nirom.problems:{name}", problem), mu


@pytest.mark.parametrize(
    ("name", "size"),
    [("burgers", 2), ("burgers", 37), ("euler", 4), ("euler", 21), *(("heat2d", n) for n in (3, 4, 5, 14))],
)
def test_the_velocity_is_the_originals(name, size):
    problem, twin, mu = made(name, size)
    rng, rate = np.random.default_rng(0), np.empty(problem.dof)
    for t in rng.uniform(0, problem.t_final, 5):
        x = (problem.start(mu) + 0.2) * rng.uniform(0.8, 1.2, problem.dof)
        twin.rate(x, t, twin.prepare(mu), rate)
        expected = problem.velocity(x, t, mu)
        np.testing.assert_allclose(rate, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize(("name", "size"), [("burgers", 37), ("heat2d", 14), ("euler", 21)])
def test_rk4_gives_the_states_and_the_output_at_and_between_its_steps(name, size):
    problem, twin, mu = made(name, size)
    (output,), times = problem.outputs, problem.t_final * np.linspace(0, 1, 23) ** 2
    same = nirom.simulate(problem, mu, "rk4", 300)
    for run, error in ((same, 1e-12), (nirom.simulate(problem, mu, times=times), 1e-5)):
        for found, expected in (
            (twin.explicit(mu, RK4, 300, run.time.values), run.state),
            (twin.explicit(mu, RK4, 300, run.time.values, output), run[output]),
        ):
            np.testing.assert_allclose(found, expected, rtol=error, atol=error * float(abs(expected).max()))


@pytest.mark.parametrize(("name", "size"), [("burgers", 37), ("heat2d", 14)])
def test_backward_euler_is_the_originals(name, size):
    problem, twin, mu = made(name, size)
    expected = nirom.simulate(problem, mu, "be_newton", 40).state
    np.testing.assert_allclose(twin.backward_euler(mu, 40), expected, atol=1e-8)


def test_a_users_problem_has_no_twin():
    assert twin_of("mine.py:heat2d", nirom.problems.heat2d(5)) is None
