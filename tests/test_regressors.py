"""The conformance test that every regressor passes, and what is particular to some."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import nirom
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Kernel, Operator, Polynomial
from nirom.regression import forward_selection, training
from nirom.regression.registry import REGRESSORS
from nirom.regression.training import Samples, train
from nirom.runtime.engine import Engine


def make_samples(count, seed, modes=3, timed=False):
    """Inputs of very different sizes, and a smooth velocity."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1, (count, modes + timed + 2))
    targets = z[:, :modes] * z[:, -1:] + np.sin(z[:, 1 : modes + 1]) + 3
    return Samples(z * np.geomspace(10, 0.01, z.shape[1]) + 5, targets * np.geomspace(1e3, 1, modes), timed)


def compiled(operator, parameters=2):
    modes = operator.form.shape[1]
    initial = Operator(
        Polynomial.constant(parameters, np.zeros(modes)), np.zeros(parameters), np.ones(parameters)
    )
    return Engine(Dynamics(operator, initial, -np.ones(modes), np.ones(modes), 1.0, 0, 1e-6, 0.0))


def assert_jacobian(engine, operator, inputs):
    for mode, step in enumerate(1e-4 / operator.gain[: engine.modes]):
        move = step * np.eye(inputs.shape[1])[mode]
        differences = (operator.evaluate(inputs + move) - operator.evaluate(inputs - move)) / (2 * step)
        np.testing.assert_allclose(
            engine.jacobian(inputs)[:, :, mode], differences, atol=1e-5 * np.abs(differences).max()
        )


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("model", REGRESSORS)
def test_conformance(model, timed):
    training, unseen = make_samples(200, 0, timed=timed), make_samples(100, 1, timed=timed)
    fitted = train(model, training)
    engine, inputs = compiled(fitted.operator), np.vstack([unseen.inputs, training.inputs[:20]])
    expected = fitted.predict(inputs)
    for found in (engine.evaluate(inputs), fitted.operator.evaluate(inputs)):
        assert (np.abs(found - expected).max(axis=0) <= 1e-9 * np.abs(expected).max(axis=0)).all()
    assert np.linalg.norm(expected[:100] - unseen.targets) < np.linalg.norm(
        unseen.targets - unseen.targets.mean(axis=0)
    )
    assert fitted.operator.differentiable == REGRESSORS[model].differentiable
    if fitted.operator.differentiable:
        assert_jacobian(engine, fitted.operator, unseen.inputs)
    np.testing.assert_array_equal(train(model, training).predict(inputs), expected)


@pytest.mark.parametrize("seed", range(25))
def test_random_smooth_forms_compile_to_their_definition(seed):
    rng = np.random.default_rng(seed)
    modes, timed, parameters, terms, centres = rng.integers([1, 0, 1, 1, 1], [20, 2, 4, 60, 90])
    inputs = modes + timed + parameters
    exponents = rng.integers(1, 4, (terms, inputs)) * (rng.random((terms, inputs)) < 2 / inputs)
    form = Polynomial(exponents, rng.standard_normal((terms, modes)))
    if seed % 3:
        widths = rng.random((3, inputs))[rng.integers(3, size=centres)]
        form = Kernel(
            form, rng.uniform(-1, 1, (centres, inputs)), widths, rng.standard_normal((centres, modes))
        )
    operator, points = (
        Operator(form, rng.random(inputs), rng.uniform(0.5, 1, inputs)),
        rng.random((20, inputs)),
    )
    engine = compiled(operator, parameters)
    np.testing.assert_allclose(engine.evaluate(points), operator.evaluate(points), atol=1e-12)
    assert_jacobian(engine, operator, points)


def test_the_vector_exponential_is_accurate_and_passes_nan_on():
    form = Kernel(
        Polynomial.constant(2, np.zeros(1)), np.zeros((1, 2)), np.array([[1.0, 0.0]]), np.ones((1, 1))
    )
    engine, x = compiled(Operator(form, np.zeros(2), np.ones(2)), 1), np.linspace(0, 18, 5001)
    np.testing.assert_allclose(engine.evaluate(np.column_stack([x, x]))[:, 0], np.exp(-(x**2)), rtol=3e-13)
    far, lost = engine.evaluate(np.array([[1e6, 0], [np.nan, 0]]))[:, 0]
    assert 0 <= far < 1e-100
    assert np.isnan(lost)


@pytest.mark.parametrize("rule", ["f", "f/P"])
def test_vkoga_with_every_centre_is_scipys_interpolant(rule):
    samples = make_samples(40, 0)
    operator = train("vkoga", samples, {"rule": rule, "gamma": 1.0, "scaling": "mode"}).operator
    queries, mean = make_samples(30, 1).inputs, samples.targets.mean(axis=0)
    known, asked = ((inputs - operator.shift) * operator.gain for inputs in (samples.inputs, queries))
    expected = (
        RBFInterpolator(known, samples.targets - mean, kernel="gaussian", epsilon=1.0, degree=-1)(asked)
        + mean
    )
    np.testing.assert_allclose(operator.evaluate(queries), expected, rtol=1e-9)


@pytest.mark.parametrize("optimizer", ["stlsq", "lasso"])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_sindy_finds_the_same_terms_in_any_units(optimizer, unit):
    z = np.vstack([np.random.default_rng(0).uniform(-1, 1, (200, 3)), np.ones(3), -np.ones(3)])
    samples = Samples(z * unit, np.column_stack([z[:, 0] * z[:, 2], z[:, 1] - z[:, 0] ** 2]) / unit, False)
    form = train("sindy", samples, {"threshold": 1e-2, "optimizer": optimizer}).operator.form
    assert set(map(tuple, form.exponents)) == {(0, 0, 0), (1, 0, 1), (0, 1, 0), (2, 0, 0)}


def test_sindy_solves_ill_conditioned_features_in_full():
    rng = np.random.default_rng(0)
    a, gap = rng.uniform(-1, 1, (2, 400))
    z = np.column_stack([a, a + 1e-3 * gap])  # the squares of two such inputs have a condition of 1e7
    targets = np.column_stack([gap**2, a])
    operator = train("sindy", Samples(z, targets, False), {}).operator
    np.testing.assert_allclose(operator.evaluate(z), targets, atol=1e-7)


def test_the_form_of_a_lasso_is_what_it_predicts():
    samples = make_samples(200, 0)
    fitted = train("sindy", samples, {"optimizer": "lasso", "threshold": 1e-2})
    np.testing.assert_allclose(
        fitted.operator.evaluate(samples.inputs), fitted.predict(samples.inputs), atol=1e-10
    )


def test_svr_says_when_it_stops_at_its_cap():
    assert train("svr2", make_samples(100, 0), {"max_iterations": 10}).capped
    assert not train("svr2", make_samples(100, 0), {"epsilon": 0.5}).capped


def test_cross_validation_prefers_the_model_that_generalises():
    samples = make_samples(150, 0)
    few, many = (
        training.cross_validate("vkoga", {"centres": n, "scaling": "mode", "gamma": 0.1}, samples, 3, 0)
        for n in (5, 80)
    )
    assert many < few / 5


def test_greedy_growth_finds_different_degrees_in_state_and_parameter():
    z = np.random.default_rng(0).uniform(-1, 1, (600, 3))
    targets = np.column_stack([z[:, 0] * z[:, 2] ** 5 + z[:, 1], z[:, 0] * z[:, 1]])
    data = forward_selection.Data(z, targets, 2, np.ones(600), np.eye(2))
    *_, last = forward_selection.grow(forward_selection.FAMILIES[0], data, np.random.default_rng(0))
    far = 1.5 * z[:20]
    expected = np.column_stack([far[:, 0] * far[:, 2] ** 5 + far[:, 1], far[:, 0] * far[:, 1]])
    np.testing.assert_allclose(last.operator.evaluate(far), expected, atol=1e-8)
    assert last.columns < 40  # all terms of degree 6 would be 84


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("svr4", None, "Did you mean 'svr"),
        ("knn", {"neighbors": 3}, "Did you mean 'neighbours'"),
        ("knn", {"neighbours": 500}, "500 neighbours.*50 samples"),
        ("vkoga", {"gamma": -1}, "above zero"),
        ("vkoga", {"rule": "P"}, "f/P, f"),
    ],
)
def test_bad_settings(model, settings, message):
    with pytest.raises(nirom.NiromError, match=message):
        train(model, make_samples(50, 0), settings)
