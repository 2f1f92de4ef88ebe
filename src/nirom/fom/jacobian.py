"""df/dx of the full model: the user's, or finite differences on a detected sparsity pattern."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from nirom._util.checks import Array, Indices
from nirom.errors import SimulatorError
from nirom.fom.binding import frozen
from nirom.fom.calls import DOUBLE, Simulator
from nirom.problem import Problem, call_simulator

DENSE_DOF = 64  # up to here a pattern saves nothing
MAX_ENTRIES = 30_000_000

_patterns: WeakKeyDictionary[Problem, tuple[Any, Indices]] = WeakKeyDictionary()


def jacobian(simulator: Simulator, x: Array, t: float, mu: Array) -> Any:
    """df/dx (dof, dof), dense or sparse."""
    problem = simulator.problem
    if problem.jacobian is None:
        return differenced(simulator, x, t, mu)
    arguments = (problem.for_simulator(x), min(t, problem.t_final), mu.copy())
    answer = call_simulator("jacobian", problem.jacobian, arguments, problem.box, mu)
    matrix = sparse.csc_array(answer) if sparse.issparse(answer) else np.atleast_2d(answer)
    if matrix.shape != (x.size, x.size):
        raise SimulatorError(f"The problem's jacobian has shape {matrix.shape}; expected {(x.size, x.size)}.")
    return matrix.astype(np.float64)


def differenced(simulator: Simulator, x: Array, t: float, mu: Array) -> Any:
    """Forward differences; columns that share no row are moved together."""
    problem = simulator.problem
    base = simulator.velocity(x, t, mu)
    sizes = magnitudes(problem, x)
    moves = np.sqrt(DOUBLE) * np.maximum(np.abs(x), 1e-3 * sizes)
    if simulator.rounding > DOUBLE:  # long moves, as Newton bears curvature better than noise
        moves = np.cbrt(simulator.rounding) * np.maximum(np.abs(x), 0.1 * sizes)
    if x.size <= DENSE_DOF:
        return np.array([simulator.velocity(x + move, t, mu) - base for move in np.diag(moves)]).T / moves
    if (plain := frozen(problem)) not in _patterns:
        found = _probe(simulator if plain is problem else Simulator(plain, simulator.findings), x, t, sizes)
        _patterns[plain] = found.tocoo(), _colour(found)
    pattern, colours = _patterns[plain]
    groups = range(colours.max() + 1)
    changes = np.array([simulator.velocity(x + moves * (colours == c), t, mu) - base for c in groups])
    values = changes[colours[pattern.col], pattern.row] / moves[pattern.col]
    return sparse.csc_array((values, (pattern.row, pattern.col)), shape=pattern.shape)


def magnitudes(problem: Problem, x: Array) -> Array:
    """For each unknown, the largest size in its field; a field at zero borrows the state's."""
    sizes = np.empty_like(x)
    for indices in problem.field_indices.values():
        sizes[indices] = np.abs(x[indices]).max() or np.abs(x).max() or 1.0
    return sizes


def factorise(matrix: Any) -> Callable[[Array], Array]:
    """b -> matrix^-1 b. A singular or non-finite matrix gives NaN, which callers read as divergence."""
    try:
        if sparse.issparse(matrix):
            return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A").solve
        return linalg.inv(matrix).dot
    except (RuntimeError, ValueError, linalg.LinAlgError):
        return lambda b: np.full_like(b, np.nan)


def _probe(simulator: Simulator, x: Array, t: float, sizes: Array) -> Any:
    """The pattern, one column a call, at a jittered state so that no entry vanishes by chance."""
    mu = simulator.problem.box.centre
    x = x + 1e-3 * sizes * np.random.default_rng(0).uniform(0.5, 1, x.size)
    base = simulator.velocity(x, t, mu)
    jitter = 10 * np.max([np.abs(simulator.velocity(x, t, mu) - base) for _ in range(4)], axis=0)
    columns, entries = [], 0
    for column in range(x.size):
        moved = x.copy()
        moved[column] += 1e-3 * sizes[column]
        columns.append(np.flatnonzero(~(np.abs(simulator.velocity(moved, t, mu) - base) <= jitter)))
        entries += columns[-1].size
        if entries > MAX_ENTRIES:
            raise SimulatorError(
                f"The problem is stiff, and its Jacobian has over {MAX_ENTRIES:,} entries: too many for "
                "finite differences. Give the problem a jacobian, or its own solve."
            )
    starts = np.cumsum([0, *map(len, columns)])
    return sparse.csc_array((np.ones(entries), np.concatenate(columns), starts), shape=(x.size, x.size))


def _colour(pattern: Any) -> Indices:
    """Greedy colouring: columns of one colour share no row."""
    size = pattern.shape[0]
    if pattern.nnz > size**2 / 10:
        return np.arange(size)
    clashes = sparse.csr_array(pattern.T @ pattern)
    colours = np.full(size, -1)
    for column in range(size):
        used = set(colours[clashes.indices[clashes.indptr[column] : clashes.indptr[column + 1]]].tolist())
        colours[column] = next(colour for colour in range(size) if colour not in used)
    return colours
