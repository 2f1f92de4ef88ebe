"""Sparse identification of nonlinear dynamics (Brunton, Proctor and Kutz, 2016), by PySINDy."""

import warnings

import numpy as np
import pysindy
from sklearn.linear_model import Lasso

from nirom._util.checks import Array, Flags
from nirom.errors import InputError
from nirom.models.forms import Polynomial
from nirom.models.terms import up_to_degree
from nirom.policy import PAPER
from nirom.regression.training import Settings, Trained


def sparse(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    """Inputs lie in -1...1 and targets have unit variance, so the threshold is a share of the target."""
    terms = len(up_to_degree(z.shape[1], settings["degree"]))
    if terms * len(z) > 10**9:
        raise InputError(f"{terms} terms at {len(z)} samples take over 8 GB. Use fewer modes or samples.")
    if settings["optimizer"] == "lasso":
        lasso = Lasso(settings["threshold"], fit_intercept=False, max_iter=PAPER.lasso_iterations, tol=1e-8)
        optimizer = pysindy.WrappedOptimizer(lasso, unbias=False)
    else:
        optimizer = pysindy.STLSQ(threshold=settings["threshold"], alpha=1e-12, unbias=False)
    library = pysindy.PolynomialLibrary(degree=settings["degree"])
    model = pysindy.SINDy(optimizer=optimizer, feature_library=library)
    with warnings.catch_warnings(record=True) as caught:  # a mode with no term left is no fault
        warnings.simplefilter("always")
        model.fit(z, t=1.0, x_dot=y)
    capped = any(warning.category.__name__ == "ConvergenceWarning" for warning in caught)
    coefficients = _refitted(np.asarray(library.transform(z)), y, np.asarray(model.coefficients()).T != 0)
    used = np.union1d([0], np.flatnonzero(coefficients.any(axis=1)))
    form = Polynomial(np.asarray(library.powers_)[used], coefficients[used])
    return Trained(form, lambda queries: np.asarray(library.transform(queries)) @ coefficients, capped)


def _refitted(features: Array, y: Array, kept: Flags) -> Array:
    """Return the least-squares coefficients (term, output) of the terms `kept` for each output.

    PySINDy's own refit drops singular values below 1e-6 of the largest, and its lasso predicts without it.
    """
    coefficients = np.zeros(kept.shape)
    for terms in np.unique(kept.T, axis=0):
        outputs = (terms == kept.T).all(axis=1)
        coefficients[np.ix_(terms, outputs)] = np.linalg.lstsq(features[:, terms], y[:, outputs])[0]
    return coefficients
