"""The full model and Galerkin, against reference values, closed forms and SciPy."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import decay, error_of, laplacian

import nirom
from nirom.basis.pod import pod
from nirom.fom.calls import Simulator
from nirom.fom.galerkin import galerkin
from nirom.fom.jacobian import differenced


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mu", "modes", "expected"),
    [
        (
            "burgers",
            (1.8, 0.0232),
            5,
            {("rk4", 400): (54.9535602, 0.0362), ("be_newton", 800): (54.9415785, 0.0346)},
        ),
        (
            "heat2d",
            (9.5, 9.5),
            6,
            {("rk4", 200): (10.4418033, 0.0016), ("be_newton", 800): (10.4405691, 0.0017)},
        ),
    ],
)
def test_reference_values(name, mu, modes, expected):
    problem = getattr(nirom.problems, name)()
    corners = product(*problem.parameters.values())
    basis = pod(
        (nirom.simulate(problem, c, "be_newton", 800).state.values for c in corners),
        problem.initial_state,
        modes,
    )
    for how, (norm, error) in expected.items():
        full, reduced = nirom.simulate(problem, mu, *how), nirom.simulate(galerkin(problem, basis), mu, *how)
        assert np.linalg.norm(full.state[-1]) == pytest.approx(norm, abs=6e-8)
        found = error_of(basis.lift(reduced.state.values), full.state.values, full.time.values)
        assert found == pytest.approx(error, abs=5e-5)


def test_burgers_blows_up_at_the_papers_200_steps():
    with pytest.raises(nirom.DivergenceError, match="a = 1.8.*more than 200 steps"):
        nirom.simulate(nirom.problems.burgers(), (1.8, 0.0232), "rk4", 200)


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("be_newton", 1), ("be_fixed_point", 1)])
def test_order_of_convergence(integrator, order):
    problem = decay([1.0], velocity=lambda x, t, mu: -mu[0] * t * x**2)
    errors = [abs(nirom.simulate(problem, [2], integrator, n).state[-1, 0] - 0.5) for n in (40, 80)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_times_between_steps():
    times = np.array([0, 0.013, 0.5, 0.777, 1])
    states = nirom.simulate(decay(), {"k": 1.5}, "rk4", 200, times).state
    np.testing.assert_allclose(states, np.exp(-1.5 * np.outer(times, [1, 2, 5])), rtol=1e-6)


@pytest.mark.parametrize(
    "problem", [nirom.problems.burgers(90), nirom.problems.heat2d(12)], ids=["burgers", "heat2d"]
)
def test_jacobians_match_differences_on_a_detected_pattern(problem):
    x, mu = np.random.default_rng(0).uniform(0.1, 0.3, problem.dof), problem.box.centre
    found = differenced(Simulator(problem), x, 0.0, mu)
    np.testing.assert_allclose(found.toarray(), problem.jacobian(x, 0.0, mu).toarray(), atol=1e-5)


@pytest.mark.parametrize(("with_jacobian", "with_mass"), list(product([False, True], repeat=2)))
def test_auto_copes_with_stiffness(with_jacobian, with_mass):
    size, calls = 120, []
    matrix = sparse.csr_array(np.array([laplacian(column) for column in np.eye(size)]))
    mass = (
        sparse.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(size, size))
        if with_mass
        else None
    )
    start = np.linspace(0, 1, size)
    problem = decay(
        velocity=lambda x, t, mu: calls.append(t) or mu[0] * (matrix @ x),
        jacobian=(lambda x, t, mu: mu[0] * matrix) if with_jacobian else None,
        initial_state=start,
        mass=mass,
    )
    rates = np.linalg.solve(mass.toarray(), matrix.toarray()) if with_mass else matrix.toarray()
    np.testing.assert_allclose(nirom.simulate(problem, [1]).state[-1], expm(rates) @ start, rtol=1e-4)
    assert len(calls) < 6000  # an explicit method would need over 100,000


def test_euler_against_scipy_and_the_speed_of_sound():
    problem, mu = nirom.problems.euler(), np.array([50, 200.0, 400])
    run = nirom.simulate(problem, mu)
    truth = solve_ivp(
        lambda t, x: problem.velocity(x, t, mu), (0, 5e-3), problem.start(mu), rtol=1e-10, atol=1e-10
    )
    np.testing.assert_allclose(run.state[-1], truth.y[:, -1], rtol=1e-6)
    # A weak wave is acoustic: it reaches the middle unchanged after 0.5 / (u + c), with density p / c^2.
    sound = np.sqrt(1.4 * 101325 / 1.2)
    delayed = np.maximum(run.time.values - 0.4975 / (50 + sound), 0)
    wave = 200 * np.sin(np.pi * 400 * delayed) ** 2 / sound**2
    np.testing.assert_allclose(run.state[:, 99] - 1.2, wave, atol=0.02 * wave.max())


def test_own_solver_and_own_step_are_used():
    solved = decay(solve=lambda mu, times: np.full((len(times), 3), 7.0))
    assert (nirom.simulate(solved, [1]).state == 7).all()
    euler = decay([1.0], velocity=None, step=lambda x, t, dt, mu: x - dt * mu[0] * x)
    assert nirom.simulate(replace(euler, steps=400), [1]).state[-1, 0] == pytest.approx((1 - 1 / 400) ** 400)
    assert nirom.simulate(euler, [1]).state[-1, 0] == pytest.approx(np.exp(-1), rel=3e-4)


def test_a_velocity_may_overwrite_its_input_and_reuse_its_output():
    buffer = np.empty(1)

    def velocity(x, t, mu):
        buffer[:], x[:] = -x, np.nan
        return buffer

    assert nirom.simulate(decay([1.0], velocity=velocity), [1], "rk4").state[-1, 0] == pytest.approx(
        np.exp(-1)
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"k": (2, 1)}}, "reversed"),
        ({"parameters": {"k": (0, 1, "log")}}, "above zero"),
        ({"parameters": {"k": (1, 2.5, "integer")}}, "whole numbers"),
        ({"parameters": {"k": (1, 2, "int")}}, "Did you mean 'integer'"),
        ({"t_initial": 1}, "above t_initial"),
        ({"breaks": [np.nan]}, "breaks holds NaN"),
        ({"parameters": [(1, 2)]}, "must map names"),
        ({"t_final": -1}, "t_final"),
        ({"velocity": None}, "velocity.*or else step"),
        ({"initial_state": np.ones(0)}, r"shape \(0,\)"),
        ({"initial_state": [1, np.nan, 1]}, "finite"),
        ({"initial_state": [1j, 1, 1]}, "complex"),
        ({"mass": np.eye(2)}, r"\(2, 2\).*\(3, 3\)"),
        ({"mass": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"fields": {"a": slice(0, 2), "b": slice(1, 3)}}, "overlaps"),
        ({"fields": {"a": slice(0, 9)}}, "past the 3 unknowns"),
        ({"outputs": {"y": [1, 2]}}, r"\(2,\).*\(3,\)"),
        ({"outputs": {"time": [1, 2, 3]}}, "Rename"),
    ],
)
def test_bad_problems(changes, message):
    with pytest.raises(nirom.NiromError, match=message):
        decay(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), r"\(2,\); expected \(1,\)"),
        (({"kk": 1},), "Did you mean 'k'"),
        (([1], "rk5"), "Valid choices: auto, rk4"),
        (([1], "rk4", 0), "at least 1"),
        (([1], "rk4", 10**12), "past the limit"),
        (([1], "auto", None, [0, 2]), "past the problem's t_final"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.simulate(decay(), *arguments)


@pytest.mark.parametrize("mass", [None, np.diag([2.0, 0.5])])
def test_a_scipy_whose_bdf_has_other_private_parts_still_serves(mass, monkeypatch):
    monkeypatch.setattr("nirom.fom.variable_steps.PRIVATE_PARTS", ("renamed",))
    rates = np.array([1, 1e7])
    problem = nirom.Problem(
        lambda x, t, mu: mu[0] * rates * (1 - x), np.zeros(2), {"k": (1, 2)}, 1.0, mass=mass
    )
    exact = 1 - np.exp(-rates / (1 if mass is None else mass.diagonal()))
    np.testing.assert_allclose(nirom.simulate(problem, [1.0]).state[-1], exact, rtol=1e-4)
