"""Forward selection of units and terms (Chen, Billings and Luo, 1989), by what each does for the paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nirom._util.checks import Array, Indices
from nirom.models.forms import polynomial_of
from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.freedom import freedom_of, varying
from nirom.reductors.state_space.growth import drawn_units, lacking_terms, with_terms, with_units
from nirom.reductors.training.objective import Objective
from nirom.reductors.training.parts import Effort, Fitted, Freedom, Piece
from nirom.regression.coefficients import flattened, inner_of, outer_of


@dataclass(frozen=True, eq=False)
class Chooser:
    """Adds the best of a pool to a model on these `pieces`, but not to its `fixed` first velocities."""

    pieces: Sequence[Piece]
    fixed: int
    rng: np.random.Generator
    effort: Effort

    def more_units(self, fitted: Fitted, role: str) -> Fitted:
        """Return the model with half as many units again, or a few, in its velocity or its readout."""
        form, fixed = getattr(fitted.dynamics, role).form, self.fixed * (role == "velocity")
        has, outputs = inner_of(form).shape[1], form.shape[1] - fixed
        count = max(4, outputs, has // 2)
        size = max(min(STATE_SPACE.pool // outputs, STATE_SPACE.pool_units), 2 * count)
        whole = with_units(fitted, role, pool := drawn_units(fitted, self.pieces, size, self.rng))
        first = flattened(fitted.dynamics.velocity.form).size * (role == "readout")
        wider, freedom = getattr(whole.dynamics, role).form, freedom_of(whole, self.pieces, self.fixed)
        free = freedom.free.copy()  # a unit without weights has no use for its direction
        inner = free[first + outer_of(wider).size : first + flattened(wider).size]
        inner.reshape(inner_of(wider).shape)[:, has:] = False
        groups = first + _places(outer_of(wider).shape, len(outer_of(form)), size, fixed)
        return with_units(fitted, role, pool[:, self._best(whole, freedom.narrowed(free), groups, count)])

    def more_terms(self, fitted: Fitted) -> Fitted:
        """Return the model with more quadratic and cubic terms in its velocity.

        Those in the readings alone come first and all at once, as a structure that bends far has them all.
        """
        varies, outputs = varying(fitted, self.pieces), fitted.dynamics.states - self.fixed
        exponents = polynomial_of(fitted.dynamics.velocity.form).exponents
        count = max(3, 2 * outputs, int((exponents.sum(axis=1) > 1).sum()) // 2)
        size = max(STATE_SPACE.pool // outputs, 2 * count)
        own = lacking_terms(fitted, np.arange(len(varies)) < fitted.observation.shape[1], self.rng)
        if 0 < len(own) <= size:
            return with_terms(fitted, own)
        pool = (own if len(own) else lacking_terms(fitted, varies, self.rng))[:size]
        if len(pool) <= count:
            return with_terms(fitted, pool)
        whole = with_terms(fitted, pool)
        groups = _places(outer_of(whole.dynamics.velocity.form).shape, len(exponents), len(pool), self.fixed)
        return with_terms(
            fitted, pool[self._best(whole, freedom_of(whole, self.pieces, self.fixed), groups, count)]
        )

    def _best(self, whole: Fitted, freedom: Freedom, groups: Indices, count: int) -> list[int]:
        """Return `count` of the `groups` (group, n) of coefficients, in a model that has all of them."""
        if len(freedom.anchor) > STATE_SPACE.most_coefficients:
            return list(range(count))
        objective = Objective(whole, self.pieces, freedom, self.effort)
        if (whole := objective.resolved(whole, 0.0)).misfit == math.inf:
            return list(range(count))
        objective.weigh_prior(whole)
        matrix, gradient, _, _ = objective.normal(whole).reduced(
            (objective.noise + 1e-100) * objective.scales
        )
        matrix += (objective.noise + 1e-100) * freedom.metric + 1e-11 * np.diag(np.abs(np.diag(matrix)))
        return _most_telling(matrix, gradient, (np.cumsum(freedom.free) - 1)[groups], count)


def _places(shape: tuple[int, ...], first: int, count: int, fixed: int) -> Indices:
    """Return where the outer coefficients (feature, output) of `count` features lie when flattened."""
    return first + np.arange(count)[:, None] + shape[0] * np.arange(fixed, shape[1])


def _most_telling(matrix: Array, gradient: Array, groups: Indices, count: int) -> list[int]:
    """Return the `groups` that in turn lower a quadratic cost most, if all other unknowns are free too."""
    new, old = groups.ravel(), np.setdiff1d(np.arange(len(gradient)), groups)
    solved = linalg.lu_solve(linalg.lu_factor(matrix[np.ix_(old, old)]), matrix[np.ix_(old, new)])
    gradient = gradient[new] - gradient[old] @ solved
    matrix = matrix[np.ix_(new, new)] - matrix[np.ix_(new, old)] @ solved
    rows, left, chosen = np.arange(len(new)).reshape(groups.shape), list(range(len(groups))), []
    for _ in range(count):
        own = rows[left]
        inverses = np.linalg.pinv(matrix[own[:, :, None], own[:, None]], hermitian=True)
        best = int(np.einsum("gi,gij,gj->g", gradient[own], inverses, gradient[own]).argmax())
        factors = matrix[:, own[best]] @ inverses[best]
        gradient, matrix = gradient - factors @ gradient[own[best]], matrix - factors @ matrix[own[best]]
        chosen.append(left.pop(best))
    return chosen
