"""Support vector regression by scikit-learn, one machine per mode."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.special import factorial
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVR

from nirom._util.checks import Array
from nirom.fitting.regressors.training import Settings, Trained, by_column
from nirom.models.forms import Polynomial, kernel_form, monomials
from nirom.models.terms import up_to_degree

TOLERANCE = 1e-5  # of the solver; scikit-learn's 1e-3 would be the largest error of a polynomial fit


def quadratic(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    return _polynomial(z, y, settings, 2)


def cubic(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    return _polynomial(z, y, settings, 3)


def gaussian(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    """The machines share their kernels, so each support vector is one centre for all modes."""
    machines, duals, intercepts = _fit(z, y, settings, kernel="rbf")
    used = duals.any(axis=1)
    widths = np.full_like(z[used], math.sqrt(settings["gamma"]))
    form = kernel_form(Polynomial.constant(z.shape[1], intercepts), z[used], widths, duals[used])
    return Trained(form, by_column(machines), any(machine.fit_status_ for machine in machines))


def _polynomial(z: Array, y: Array, settings: Settings, degree: int) -> Trained:
    """The multinomial theorem expands sum_s dual_s (gamma s.z + 1)^degree exactly into monomials."""
    exponents = up_to_degree(z.shape[1], degree)
    machines, duals, intercepts = _fit(z, y, settings, kernel="poly", degree=degree, coef0=1.0)
    orders = exponents.sum(axis=1)
    ways = math.factorial(degree) / (factorial(degree - orders) * factorial(exponents).prod(axis=1))
    coefficients = (ways * settings["gamma"] ** orders)[:, None] * (monomials(z, exponents).T @ duals)
    coefficients[0] += intercepts
    capped = any(machine.fit_status_ for machine in machines)
    return Trained(Polynomial(exponents, coefficients), by_column(machines), capped)


def _fit(z: Array, y: Array, settings: Settings, **kernel: Any) -> tuple[list[Any], Array, Array]:
    """The machines, their dual coefficients (sample, mode) and their intercepts (mode,)."""
    options = {"C": settings["penalty"], "epsilon": settings["epsilon"], "gamma": settings["gamma"], **kernel}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # reported as `capped`
        machines = [
            SVR(tol=TOLERANCE, shrinking=False, max_iter=settings["max_iterations"], **options).fit(z, column)
            for column in y.T
        ]
    duals = np.zeros_like(y)
    for mode, machine in enumerate(machines):
        duals[machine.support_, mode] = machine.dual_coef_.ravel()
    return machines, duals, np.array([machine.intercept_[0] for machine in machines])
