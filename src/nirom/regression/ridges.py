"""A kernel for a response that changes fast across a narrow ridge in the box, as at a resonance.

If the ridge lies where g(mu) = 0 and has the width w, the response is smooth in asinh(g / w). So that becomes
one more input of the kernel. The likelihood chooses the quadratic g and the width, as it does the map of a
manifold Gaussian process (Calandra, Peters, Rasmussen and Deisenroth, 2016).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.models.radial import Ridges
from nirom.models.terms import up_to_degree
from nirom.parameters import Box
from nirom.policy import KRIGING, RIDGES
from nirom.regression.gaussian_process import Covariance, deviance


def along_ridges(
    mus: Array, scores: Array, whole: Covariance, before: Covariance | None
) -> Covariance | None:
    """Return a kernel with ridges that explains `scores` (run, n) far better than `whole`, if any does.

    The search sets out from the kernel found `before`, and tries to add one ridge to it.
    """
    box, values = whole.box, scores - scores[0]
    plain = Covariance(
        box, 4, np.where(box.logarithmic, 0.0, 1.0), np.full(box.size, RIDGES.rate), KRIGING.nugget_range[0]
    )
    found = [(deviance(whole, mus, values)[0], whole)]
    if before:
        found.append(_tuned(before, mus, values))
    base = min(found, key=lambda own: _price(own[0], own[1], len(mus)))[1]
    if len(base.ridge_rates) < RIDGES.most:
        found += [
            _tuned(start, mus, values) for start in _starts(base if base.ridges else plain, mus, values)
        ]
    best = min(found, key=lambda own: _price(own[0], own[1], len(mus)))[1]
    return best if best.ridges else None


def is_narrow(kernel: Covariance) -> bool:
    """Return whether any of a kernel's ridges is so narrow that no plain kernel could follow it."""
    assert kernel.ridges
    slopes = kernel.ridges.coefficients[kernel.ridges.exponents.sum(axis=1) == 1]
    return bool(np.linalg.norm(slopes, axis=0).max() > 1 / RIDGES.narrow)


def _price(cost: float, kernel: Covariance, runs: int) -> float:
    return cost + RIDGES.evidence * runs * len(kernel.ridge_rates)


def _blank(box: Box) -> Ridges:
    """Return one ridge whose coefficients are all zero, in variables that span -1...1."""
    powers, floors, shift, gain = Covariance(
        box, 0, np.where(box.logarithmic, 0.0, 1.0), np.full(box.size, 2.0), 0
    ).scaling
    exponents = up_to_degree(box.size, 2 if box.axes <= RIDGES.curved_axes else 1)
    exponents = exponents[~exponents[:, ~box.free].any(axis=1)]
    return Ridges(
        powers,
        floors,
        shift + metrics.ratio(np.ones(1), gain),
        gain,
        exponents,
        np.zeros((len(exponents), 1)),
    )


def _starts(kernel: Covariance, mus: Array, values: Array) -> Iterator[Covariance]:
    """Yield the kernel with one more ridge, which is a plane through the runs that it explains worst."""
    blank = _blank(kernel.box)
    broad = kernel if kernel.ridges else replace(kernel, order=2, rates=4 * kernel.rates)
    weights = metrics.row_norms(broad.process(mus).leave_one_out(values)[0] - values) ** 4 + 1e-300
    degrees = blank.exponents.sum(axis=1)
    places = blank.terms(mus)[:, degrees == 1]
    centre = np.average(places, axis=0, weights=weights)
    thinnest = np.linalg.eigh(((places - centre).T * weights) @ (places - centre))[1][:, :1]
    axes = np.eye(len(centre))[np.argsort(-np.abs(thinnest[:, 0]))[: 2 * (len(centre) > 1)]]
    for normal in (thinnest[:, 0], *axes):
        column = np.zeros((len(degrees), 1))
        column[degrees == 0, 0], column[degrees == 1, 0] = -normal @ centre, normal
        earlier = [kernel.ridges.coefficients] if kernel.ridges else []
        ridges = replace(blank, coefficients=np.hstack([*earlier, column / RIDGES.first_width]))
        yield replace(kernel, ridges=ridges, ridge_rates=(*kernel.ridge_rates, RIDGES.rate))


def _tuned(start: Covariance, mus: Array, values: Array) -> tuple[float, Covariance]:
    """Tune the logarithms of the rates and of the widths, and each g, whose slope is held near 1."""
    assert start.ridges
    ridges, free, count = start.ridges, start.box.free, len(start.ridge_rates)
    terms, degrees = ridges.terms(mus), ridges.exponents.sum(axis=1)[:, None]
    cuts = np.cumsum([free.sum(), count, count])

    def kernel_of(tuned: Array) -> Covariance:
        own, across, widths, shapes = np.split(tuned, cuts)
        rates = start.rates.copy()
        rates[free] = np.exp(own)
        moved = replace(ridges, coefficients=shapes.reshape(-1, count) / np.exp(widths))
        return replace(start, rates=rates, ridges=moved, ridge_rates=tuple(np.exp(across)))

    def objective(tuned: Array) -> tuple[float, Array]:
        kernel, (_, _, widths, shapes) = kernel_of(tuned), np.split(tuned, cuts)
        value, z, by_z, _ = deviance(kernel, mus, values)
        shapes = shapes.reshape(-1, count)
        g = terms @ shapes / np.exp(widths)
        by_g = by_z[:, -count:] * kernel.ridge_rates / np.hypot(1, g)
        excess = (shapes**2 * (degrees == 1)).sum(axis=0) - 1
        prior = RIDGES.prior * (2 * excess @ excess + (shapes**2 * (degrees == 2)).sum())
        by_shapes = terms.T @ by_g / np.exp(widths) + RIDGES.prior * shapes * (
            8 * excess * (degrees == 1) + 2 * (degrees == 2)
        )
        gradient = (
            (by_z * z).sum(axis=0)[np.append(free, [True] * count)],
            -(by_g * g).sum(axis=0),
            by_shapes.ravel(),
        )
        return (value + prior) / len(mus), np.concatenate(gradient) / len(mus)

    slopes = np.linalg.norm(ridges.coefficients * (degrees == 1), axis=0) + 1e-9
    first = np.concatenate(
        [
            np.log(start.rates[free]),
            np.log(start.ridge_rates),
            -np.log(slopes),
            (ridges.coefficients / slopes).ravel(),
        ]
    )
    bounds = np.array(
        [
            *[np.log(KRIGING.rates)] * cuts[1],
            *[np.log(RIDGES.widths)] * count,
            *[(-3, 3)] * (len(first) - cuts[2]),
        ]
    )
    options = {"maxiter": RIDGES.iterations, "maxfun": 2 * RIDGES.iterations, "ftol": 1e-5}
    found = optimize.minimize(
        objective, first.clip(*bounds.T), jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return found.fun * len(mus), kernel_of(found.x)
