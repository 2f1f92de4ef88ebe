"""The paper's one-dimensional problem."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array
from nirom.geometry.coordinates import Beside
from nirom.problem import Problem

LENGTH = 100
SOURCE = 0.02


def burgers(cells: int = 500) -> Problem:
    """Inviscid Burgers: u_t + (u^2/2)_x = 0.02 exp(b x) on 0 < x <= 100, u(0, t) = a, u(x, 0) = 1.

    The flux is first-order upwind. The unknowns lie at x = 100 i / cells, i = 1...cells; the output
    `outlet` is the last one. Results have `u(time, x)` beside the state.
    """
    cells = checks.count("cells", cells, 10**7, least=2)
    width = LENGTH / cells
    x = width * np.arange(1, cells + 1)

    @lru_cache(maxsize=1)
    def source(a: float, b: float) -> Array:
        values = SOURCE * np.exp(b * x)
        values[0] += a * a / (2 * width)
        return values

    def velocity(u: Array, t: float, mu: Array) -> Array:
        flux = u * u / (2 * width)
        rate = source(mu[0], mu[1]) - flux
        rate[1:] += flux[:-1]
        return rate

    def jacobian(u: Array, t: float, mu: Array) -> Any:
        return sparse.dia_array((np.array([-u, u]) / width, [0, -1]), shape=(cells, cells))

    return Problem(
        velocity=velocity,
        initial_state=np.ones(cells),
        parameters={"a": (1.5, 2.0), "b": (0.02, 0.025)},
        t_final=25.0,
        jacobian=jacobian,
        outputs={"outlet": np.eye(1, cells, cells - 1)},
        coordinates=Beside({"x": x}, ("u",), {}),
    )
