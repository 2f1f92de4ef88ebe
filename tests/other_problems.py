"""Three problems of other kinds than the built-in ones. `enzyme` is what modes by field were made for."""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

import nirom


def enzyme():
    """Stiff: a substrate diffuses into a gel, where an enzyme binds it far faster than it is used up."""
    cells = 60

    def velocity(x, t, mu):
        substrate, bound = x[:cells], x[cells:]
        diffusivity, release, turnover = mu
        binding = 1e4 * (substrate * (0.5 - bound) - release * bound)
        curvature = np.diff(substrate, 2, prepend=1.0, append=substrate[-1]) * cells**2
        return np.concatenate([diffusivity * curvature - binding, binding - turnover * bound])

    return nirom.Problem(
        velocity=velocity,
        initial_state=np.concatenate(
            [0.2 + 0.8 * np.exp(-8 * np.arange(1, cells + 1) / cells), np.zeros(cells)]
        ),
        parameters={"diffusivity": (0.1, 0.3), "release": (0.3, 0.8), "turnover": (1.0, 3.0)},
        t_final=2.0,
        fields={"substrate": slice(0, cells), "bound": slice(cells, 2 * cells)},
    )


def plume():
    """Seven parameters: wind, diffusion, a second-order reaction and three chimneys, in two dimensions."""
    side = 24
    one, grid = sparse.eye_array(side), np.arange(1, side + 1) / (side + 1)
    first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(side, side)) * (side + 1)
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    east, north, mixing = (
        m.tocsr() for m in (sparse.kron(one, first), sparse.kron(first, one), sparse.kronsum(second, second))
    )
    x, y = (axis.ravel() for axis in np.meshgrid(grid, grid))
    chimneys = np.transpose(
        [np.exp(-60 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in ((0.25, 0.3), (0.3, 0.7), (0.55, 0.5))]
    )
    return nirom.Problem(
        velocity=lambda c, t, mu: (
            mu[2] * (mixing @ c) - mu[0] * (east @ c) - mu[1] * (north @ c) - mu[3] * c**2 + chimneys @ mu[4:]
        ),
        initial_state=np.zeros(side**2),
        parameters={"east": (0.2, 0.4), "north": (-0.1, 0.1), "mixing": (0.03, 0.06), "reaction": (0.5, 2.0)}
        | {f"chimney {i}": (1.0, 3.0) for i in range(3)},
        t_final=1.5,
    )


def viscous_front():
    """Only a step: viscous Burgers, by a first-order scheme with implicit diffusion."""
    nodes = 100
    x = np.arange(1, nodes + 1) / (nodes + 1)

    def step(u, t, dt, mu):
        flux = np.pad(u**2 / 2, 1)
        explicit = u - dt * (flux[2:] - flux[:-2]) * (nodes + 1) / 2
        bands = np.outer([-1, 2, -1], np.full(nodes, dt * mu[0] * (nodes + 1) ** 2)) + [[0], [1], [0]]
        return solve_banded((1, 1), bands, explicit)

    return nirom.Problem(
        step=step,
        initial_state=lambda mu: mu[1] * np.sin(2 * np.pi * x) + 0.3 * np.sin(np.pi * x),
        parameters={"viscosity": (0.02, 0.05), "amplitude": (0.5, 1.0)},
        t_final=0.6,
    )
