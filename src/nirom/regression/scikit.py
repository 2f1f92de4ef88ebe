"""Support vector regression, random forests and gradient boosting by scikit-learn, one model per mode."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import factorial
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVR

from nirom._util.checks import Array
from nirom.models.forms import Polynomial, Trees, kernel_form, monomials
from nirom.models.terms import up_to_degree
from nirom.policy import PAPER
from nirom.regression.training import Settings, Trained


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
    return Trained(form, _by_column(machines), any(machine.fit_status_ for machine in machines))


def _polynomial(z: Array, y: Array, settings: Settings, degree: int) -> Trained:
    """The multinomial theorem expands sum_s dual_s (gamma s.z + 1)^degree exactly into monomials."""
    exponents = up_to_degree(z.shape[1], degree)
    machines, duals, intercepts = _fit(z, y, settings, kernel="poly", degree=degree, coef0=1.0)
    orders = exponents.sum(axis=1)
    ways = math.factorial(degree) / (factorial(degree - orders) * factorial(exponents).prod(axis=1))
    coefficients = (ways * settings["gamma"] ** orders)[:, None] * (monomials(z, exponents).T @ duals)
    coefficients[0] += intercepts
    capped = any(machine.fit_status_ for machine in machines)
    return Trained(Polynomial(exponents, coefficients), _by_column(machines), capped)


def _fit(z: Array, y: Array, settings: Settings, **kernel: Any) -> tuple[list[Any], Array, Array]:
    """Return the machines, their dual coefficients (sample, mode) and their intercepts (mode,)."""
    options = {"C": settings["penalty"], "epsilon": settings["epsilon"], "gamma": settings["gamma"], **kernel}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # reported as `capped`
        machines = [
            SVR(tol=PAPER.svr_tolerance, shrinking=False, max_iter=settings["max_iterations"], **options).fit(
                z, column
            )
            for column in y.T
        ]
    duals = np.zeros_like(y)
    for mode, machine in enumerate(machines):
        duals[machine.support_, mode] = machine.dual_coef_.ravel()
    return machines, duals, np.array([machine.intercept_[0] for machine in machines])


def forest(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    forests = [RandomForestRegressor(settings["trees"], random_state=seed).fit(z, column) for column in y.T]
    form = _join([f.estimators_ for f in forests], 1 / settings["trees"], np.zeros(y.shape[1]), z.shape[1])
    return Trained(form, _by_column(forests))


def boosting(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    rate = settings["learning_rate"]
    options = {"n_estimators": settings["learners"], "max_depth": settings["depth"], "learning_rate": rate}
    models = [
        GradientBoostingRegressor(subsample=0.5, random_state=seed, **options).fit(z, column)
        for column in y.T
    ]
    offset = np.array([model.init_.constant_.item() for model in models])
    return Trained(_join([m.estimators_[:, 0] for m in models], rate, offset, z.shape[1]), _by_column(models))


def _join(ensembles: list[Any], weight: float, offset: Array, inputs: int) -> Trees:
    """Return one table of nodes for the trees of all modes."""
    trees = [estimator.tree_ for ensemble in ensembles for estimator in ensemble]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])

    def joined(name: str) -> Any:
        return np.concatenate([getattr(tree, name).ravel() for tree in trees])

    leaf, first = joined("children_left") < 0, np.repeat(roots, sizes)
    return Trees(
        inputs=np.array(inputs),
        offset=offset,
        roots=roots,
        targets=np.repeat(np.arange(len(ensembles)), [len(ensemble) for ensemble in ensembles]),
        feature=np.where(leaf, 0, joined("feature")),
        threshold=np.where(leaf, 0.0, joined("threshold")),
        left=np.where(leaf, -1, first + joined("children_left")),
        right=np.where(leaf, -1, first + joined("children_right")),
        value=np.where(leaf, weight * joined("value"), 0.0),
    )


def _by_column(estimators: list[Any]) -> Callable[[Array], Array]:
    """Return the `predict` of one estimator for each output."""
    return lambda z: np.column_stack([estimator.predict(z) for estimator in estimators])
