"""The paper's two-dimensional problem."""

from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array
from nirom.geometry.coordinates import Beside
from nirom.problem import Problem

DIFFUSIVITY = 0.01


def heat2d(nodes: int = 51) -> Problem:
    """u_t = 0.01 lap(u) - (0.01 mu1 / mu2)(exp(mu2 u) - 1) + cos(2 pi x) cos(2 pi y) on the unit square.

    u is zero at first and on the boundary. The unknowns are the interior of a `nodes` x `nodes` grid,
    row by row, with the five-point Laplacian. The output `mean` is their average. Results have
    `u(time, y, x)` beside the state.
    """
    side = checks.count("nodes", nodes, 4001, least=3) - 2
    spacing = 1 / (side + 1)
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    diffusion = sparse.dia_array(sparse.kronsum(line, line) * (DIFFUSIVITY / spacing**2))
    wave = np.cos(2 * np.pi * spacing * np.arange(1, side + 1))
    source = np.outer(wave, wave).ravel()

    def velocity(u: Array, t: float, mu: Array) -> Array:
        rate = np.exp(mu[1] * u)
        rate -= 1
        rate *= -DIFFUSIVITY * mu[0] / mu[1]
        rate += source
        rate += diffusion @ u
        return rate

    def jacobian(u: Array, t: float, mu: Array) -> Any:
        return diffusion - sparse.diags_array(DIFFUSIVITY * mu[0] * np.exp(mu[1] * u))

    return Problem(
        velocity=velocity,
        initial_state=np.zeros(side**2),
        parameters={"mu1": (9.0, 10.0), "mu2": (9.0, 10.0)},
        t_final=2.0,
        jacobian=jacobian,
        outputs={"mean": np.full(side**2, 1 / side**2)},
        coordinates=Beside(dict.fromkeys("yx", np.arange(1, side + 1) / (side + 1)), ("u",), {}),
    )
