"""Kernel interpolation in the parameters, against scikit-learn and against refitting."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from nirom.models.radial import ORDERS
from nirom.parameters import Box
from nirom.regression.gaussian_process import Covariance, GaussianProcess, likeliest

BOX = Box.from_ranges({"a": (0, 1), "b": (0, 1)})
RNG = np.random.default_rng(0)
MUS, VALUES, OTHERS = RNG.random((12, 2)), RNG.normal(size=(12, 3)), RNG.random((30, 2))


def covariance(order):
    return Covariance(BOX, order, np.ones(2), np.array([3.0, 5.0]), 1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_the_mean_and_the_deviation_are_those_of_a_gaussian_process(order):
    smoothness = order + 0.5 if order else np.inf
    lengths = (np.sqrt(2 * smoothness) if order else np.sqrt(0.5)) / np.array([3.0, 5.0])
    kernel = Matern(lengths, nu=smoothness) + ConstantKernel(1e6)  # the unknown mean
    mean, deviation = (
        GaussianProcessRegressor(kernel, alpha=1e-6, optimizer=None).fit(MUS, VALUES).predict(OTHERS, True)
    )
    process = GaussianProcess(covariance(order), MUS)
    np.testing.assert_allclose(process.interpolant(VALUES).evaluate(OTHERS), mean, atol=2e-3)
    np.testing.assert_allclose(process.deviations(OTHERS)[-1], deviation[:, 0], atol=1e-3)


def test_leaving_out_and_choosing_ahead_equal_refitting():
    process = GaussianProcess(covariance(2), MUS)
    guesses, deviations = process.leave_one_out(VALUES)
    without = GaussianProcess(covariance(2), MUS[1:])
    np.testing.assert_allclose(guesses[0], without.interpolant(VALUES[1:]).evaluate(MUS[:1])[0])
    assert deviations[0] == pytest.approx(without.deviations(MUS[:1])[-1, 0])
    chosen = process.greedy_points(OTHERS, np.ones(30), 4)
    for k, row in enumerate(chosen):
        assert (
            row
            == GaussianProcess(covariance(2), np.vstack([MUS, OTHERS[chosen[:k]]]))
            .deviations(OTHERS)[-1]
            .argmax()
        )


def test_the_likelihood_finds_which_parameters_matter_and_how():
    box = Box.from_ranges({"k": (0.1, 2), "idle": (0, 1)})
    mus = box.from_unit(np.random.default_rng(1).random((25, 2)))
    found = likeliest(box, mus, np.column_stack([1 / mus[:, 0], mus[:, 0] ** -2]), 1e-12)[0]
    assert found.rates[0] > 10 * found.rates[1] and found.powers[0] < -0.5
