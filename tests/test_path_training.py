"""Training on paths: its derivatives, what it recovers, and the refinement of regressed dynamics."""

from dataclasses import replace
from types import SimpleNamespace

import exported
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from support import by_hand, error_of, plain_norm, rod

import nirom
from nirom.basis.projection import project
from nirom.fom.noise import correlation_length, without_white_noise
from nirom.fom.runs import Run
from nirom.inputs.feeds import NO_FEED, Feed
from nirom.inputs.waveforms import Drive, Waveform
from nirom.models.basis import Basis
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Kernel, Network, Operator, Polynomial
from nirom.models.terms import up_to_degree
from nirom.reductors.refinement import refined
from nirom.reductors.state_space import growth
from nirom.reductors.state_space.ensemble import chosen_of, mean_of
from nirom.reductors.state_space.freedom import freedom_of
from nirom.reductors.training.gauss_newton import rounds
from nirom.reductors.training.objective import Objective
from nirom.reductors.training.parts import WHOLE, Effort, Fitted, Freedom, Piece
from nirom.regression.subspace import Series, hidden_states
from nirom.runtime.engine import Engine
from nirom.runtime.interpolation import runner_for
from nirom.runtime.shooting import Shot
from nirom.surrogate import contents_of

TIMES = np.linspace(0, 2, 21)
MU = np.array([0.7])


def drawn_form(kind, inputs, outputs, rng):
    terms = up_to_degree(inputs, 2)
    polynomial = Polynomial(terms, 0.1 * rng.normal(size=(len(terms), outputs)))
    weights, other = rng.normal(size=(5, outputs)) / 3, rng.normal(size=(inputs, 5))
    if kind == "network":
        return Network(polynomial, other, rng.normal(size=5), weights)
    return Kernel(polynomial, other.T, np.full((5, inputs), 0.4), weights) if kind == "kernel" else polynomial


def drawn(kind, seed=0, length=WHOLE, map_steps=0, readout=False, tied=False):
    """Return a model of three states, an input and a parameter, of which two sums are read; and a piece."""
    rng = np.random.default_rng(seed)
    scaling = rng.normal(size=5) / 10, rng.uniform(0.5, 1, 5)
    start = Operator(Polynomial.constant(1, np.zeros(3)), np.zeros(1), np.ones(1))
    encoding = Encoding(floors=np.zeros(1), input_ranges=np.array([[-1.0, 1.0]]))
    velocity = Operator(drawn_form(kind, 5, 3, rng), *scaling)
    dynamics = Dynamics(velocity, start, -np.ones(3), np.ones(3), 2.0, map_steps, 1e-10, 0.0, encoding)
    dynamics = replace(
        dynamics, readout=Operator(drawn_form("network", 5, 2, rng), *scaling) if readout else None
    )
    drive = Drive((Waveform(TIMES[::4], rng.uniform(-1, 1, 6)),))
    shot, weights = Shot(MU, Feed.of_drive(drive, 0.0), TIMES), rng.uniform(0.5, 1, 21)
    piece = Piece(shot, rng.normal(size=(21, 2)), weights, drive(TIMES), np.array([1, 0.5]))
    tie, paths = rng.normal(size=(2, 3)) / 3 if tied else None, [rng.normal(size=(21, 3)) / 3]
    observation = np.vstack([rng.normal(size=(3, 2)), np.eye(2 * readout, 2)])
    return Fitted(dynamics, observation, paths, length, tie), piece, drive


def objective_of(fitted, piece):
    size = fitted.coefficients().size
    freedom = Freedom(np.ones(size, bool), np.eye(size), np.zeros(size, bool), np.zeros(size))
    return Objective(fitted, [piece], freedom, Effort(np.inf))


@pytest.mark.parametrize("kind", ["polynomial", "kernel", "network"])
@pytest.mark.parametrize(
    "how", [{}, {"length": 6}, {"map_steps": 20}, {"readout": True, "tied": True, "length": 8}], ids=str
)
def test_the_normal_equations_are_those_of_finite_differences(kind, how):
    fitted, piece, _ = drawn(kind, **how)
    objective = objective_of(fitted, piece)
    normal, values = objective.normal(objective.integrated(fitted)), fitted.coefficients()

    def errors(own):
        return objective.integrated(own).errors([piece])[0].ravel()

    def slopes(changed, size):
        return (
            np.array([errors(changed(step)) - errors(changed(-step)) for step in 1e-6 * np.eye(size)]) / 2e-6
        )

    def moved(step):
        path = fitted.paths[0].copy()
        path[:: fitted.length][-1] += step
        return replace(fitted, paths=[path])

    by_values, by_start = (
        slopes(lambda step: fitted.with_coefficients(values + step), len(values)),
        slopes(moved, 3),
    )
    close = {"atol": 1e-6, "rtol": 1e-6}
    np.testing.assert_allclose(normal.gradient, by_values @ errors(fitted), **close)
    np.testing.assert_allclose(normal.matrix, by_values @ by_values.T, **close)
    np.testing.assert_allclose(normal.couplings[-1], by_start @ by_values.T, **close)
    np.testing.assert_allclose(normal.blocks[-1], by_start @ by_start.T, **close)
    np.testing.assert_allclose(normal.gradients[-1], by_start @ errors(fitted), **close)


def test_paths_converge_to_scipys_at_fourth_order():
    fitted, piece, drive = drawn("network")
    objective, errors = objective_of(fitted, piece), []

    def rate(t, x):
        return fitted.dynamics.velocity.evaluate(np.concatenate([x, drive(t), MU])[None])[0]

    exact = solve_ivp(
        rate, (0, 2), fitted.paths[0][0], t_eval=TIMES, rtol=1e-13, atol=1e-13, max_step=0.02
    ).y.T
    for objective.step in (0.1, 0.05):
        errors.append(np.abs(objective.integrated(fitted).paths[0] - exact).max())
    assert 13 < errors[0] / errors[1] < 19


@pytest.mark.parametrize("seed", range(3))
def test_growth_has_no_effect_at_first_and_a_mean_reads_as_its_members_do(seed):
    fitted, piece, _ = drawn("network", seed)
    piece, rng = replace(piece, weights=np.ones(21)), np.random.default_rng(seed)

    def errors(own):
        return objective_of(own, piece).integrated(own).errors([piece])[0]

    grown = growth.with_states(growth.with_readout(fitted, [piece]), [piece], 2, rng)
    grown = growth.with_terms(grown, growth.lacking_terms(grown, np.ones(7, bool), rng)[:9])
    grown = growth.with_units(grown, "readout", growth.drawn_units(grown, [piece], 4, rng))
    np.testing.assert_allclose(errors(grown), errors(fitted), atol=1e-12)
    other = drawn("polynomial", seed, readout=True)[0]
    np.testing.assert_allclose(
        errors(mean_of([grown, other])), (errors(grown) + errors(other)) / 2, atol=1e-12
    )


def test_a_mean_has_no_member_that_repeats_another_fits_badly_or_strays():
    fitted, piece, _ = drawn("network")

    def member(factor, misfit):
        own = fitted.with_coefficients(factor * fitted.coefficients())
        runner = runner_for(own.dynamics)
        model = SimpleNamespace(fitted=own, dynamics=own.dynamics, pieces=[piece], runner=runner)
        return SimpleNamespace(model=model, misfit=misfit, score=SimpleNamespace(squares=0.03**2))

    good = [member(1 + k / 100, 0.02 + k / 1000) for k in range(-2, 3)]
    stray, poor, repeated = member(0.2, 0.017), member(1, 0.04), member(1, 0.02)
    kept = chosen_of([repeated, stray, *good, poor])
    assert len(kept) >= 3 and all(any(own is other for other in good) for own in kept)


def test_a_network_is_the_same_compiled_stored_and_in_c(tmp_path):
    rng, contents = np.random.default_rng(0), contents_of(by_hand({(1, 0, 1): [-1, 0]}, [0.3, -0.2]))
    form = drawn_form("network", 3, 2, rng)
    dynamics = replace(contents.dynamics, velocity=Operator(form, np.zeros(3), np.ones(3)))
    nirom.Surrogate(replace(contents, dynamics=dynamics)).save(tmp_path / "rom.nc")
    rom, points = nirom.load(tmp_path / "rom.nc"), rng.normal(size=(9, 3)) * [1, 30, 1]

    def rates(z):
        return form.polynomial.evaluate(z) + np.tanh(z @ form.directions + form.biases) @ form.weights

    exact = solve_ivp(
        lambda t, x: rates(np.append(x, MU)[None])[0], (0, 1), [0.3, -0.2], rtol=1e-11, atol=1e-11
    )
    np.testing.assert_allclose(rom.integrate(MU, times=exact.t), exact.y.T, atol=1e-8)
    in_c = exported.integrate(exported.build(rom, tmp_path), MU, exact.t, 2)[1]
    np.testing.assert_allclose(in_c, exact.y.T, atol=1e-8)
    slopes = [(rates(points + step) - rates(points - step)) / 2e-5 for step in 1e-5 * np.eye(2, 3)]
    np.testing.assert_allclose(Engine(dynamics).jacobian(points), np.stack(slopes, axis=2), atol=1e-7)


def test_multiple_shooting_finds_a_frequency_from_far_off():
    """Only the position of x'' = -25 x is read, and training starts from a frequency of 3.5."""
    times = np.linspace(0, 10, 201)
    dynamics = contents_of(by_hand({(1, 0, 0): [0, -12], (0, 1, 0): [1, 0]}, [1, 0], t_final=10)).dynamics
    piece = Piece(Shot(MU, NO_FEED, times), np.cos(5 * times)[:, None], np.ones(201), np.empty((201, 0)))
    fitted = Fitted(dynamics, np.eye(2, 1), [piece.readings @ np.eye(1, 2)], 8)
    for length in (8, WHOLE):
        fitted = replace(fitted, length=length)
        *_, fitted = rounds(fitted, [piece], freedom_of(fitted, [piece], 1), 1e-6, Effort(np.inf))
    np.testing.assert_allclose(fitted.dynamics.velocity.form.coefficients[:, 1], [-25, 0], atol=1e-3)


def test_refinement_takes_up_the_closure_error():
    """The second state of x' = -k x - 2 y, y' = 20 (x - y) is cut off, so that Galerkin gives x' = -k x."""
    problem, times = rod(initial_state=np.array([1.0, 0]), parameters={"k": (0.5, 2)}), np.linspace(0, 1, 51)

    def run(k):
        states = solve_ivp(
            lambda t, x: [-k * x[0] - 2 * x[1], 20 * (x[0] - x[1])], (0, 1), [1, 0], t_eval=times
        )
        return Run(np.array([k]), times, np.ones(51, bool), lambda: states.y.T * [1, 0])

    galerkin = contents_of(by_hand({(1, 1): [-1], (1, 0): [1e-3], (2, 0): [1e-3]}, [1])).dynamics
    basis = Basis(np.zeros(2), np.eye(2, 1), np.eye(2, 1), np.ones(1))
    runs, new = project([run(k) for k in np.linspace(0.5, 2, 10)], basis, plain_norm(problem)), run(1.23)
    better, expected = refined(problem, galerkin, runs, 1e-3, np.random.default_rng(0))
    before, after = (
        error_of(Engine(own).replay(new)[0], new.load()[:, :1], times) for own in (galerkin, better)
    )
    assert after < 0.05 < 1 < before and after < 1.5 * expected


def test_the_subspace_method_tells_a_velocity_from_positions():
    times, u = 0.1 * np.arange(3000), np.random.default_rng(0).normal(size=3000)
    _, y, x = signal.lsim(([[0, 1], [-1, -0.3]], [[0], [1]], [[1, 0]], [[0]]), u, times)
    hidden = hidden_states([Series(y[:, None], u[:, None], np.empty(0))], 20)[0]
    columns = np.column_stack([y, hidden[:, 0], np.ones(3000)])[50:-50]
    gaps = columns @ np.linalg.lstsq(columns, x[50:-50, 1])[0] - x[50:-50, 1]
    assert gaps.std() < 0.2 * x[:, 1].std()


@pytest.mark.parametrize("own", [0.0, 0.3, 3.0])
def test_white_noise_is_told_from_a_slow_error(own):
    noise, slow = np.random.default_rng(0).normal(size=(4000, 1)), own * np.sin(np.arange(4000) / 40)[:, None]
    (rest,), variance = without_white_noise([noise + slow])
    assert variance[0] == pytest.approx(1, rel=0.1) and rest.std() == pytest.approx(slow.std(), abs=0.1)
    assert correlation_length([noise]) < 1.2 and without_white_noise([slow + 1e-3])[1] < 1e-6
