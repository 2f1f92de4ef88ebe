"""Heat flow with a temperature-dependent conductivity, by scikit-fem on an unstructured mesh of a disc.

M u' = -K(u) u + q, with k(u) = conductivity (1 + slope u^2) and u = 0 on the rim.
"""

import numpy as np
import skfem
from scipy.sparse import diags
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad
from skfem.models.poisson import mass

import nirom


def disc(inner: int = 250, rim: int = 50) -> skfem.MeshTri:
    """Points on a sunflower spiral, and on the rim, joined by Delaunay triangles."""
    k = np.arange(inner) + 0.5
    spiral = 0.94 * np.sqrt(k / inner) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * k)
    points = np.append(spiral, np.exp(2j * np.pi * np.arange(rim) / rim))
    xy = np.array([points.real, points.imag])
    return skfem.MeshTri(xy, Delaunay(xy.T).simplices.T.copy())


@skfem.LinearForm
def balance(v, w):
    heater = np.exp(-12 * ((w.x[0] - 0.3) ** 2 + w.x[1] ** 2))
    return w.power * heater * v - w.conductivity * (1 + w.slope * w.u**2) * dot(grad(w.u), grad(v))


def make() -> nirom.Problem:
    mesh = disc()
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    matrix, inside = mass.assemble(basis), np.ones(basis.N)
    inside[mesh.boundary_nodes()] = 0  # the rim is part of the state, and never moves

    def velocity(u: np.ndarray, t: float, mu: np.ndarray) -> np.ndarray:
        return inside * balance.assemble(basis, u=u, conductivity=mu[0], slope=mu[1], power=mu[2])

    return nirom.Problem(
        velocity=velocity,
        initial_state=basis.zeros(),
        parameters={"conductivity": (0.05, 0.15), "slope": (0.5, 2.0), "power": (2.0, 4.0)},
        t_final=1.5,
        mass=diags(inside) @ matrix @ diags(inside) + diags((1 - inside) * matrix.diagonal()),
        mesh=(mesh.p.T, mesh.t.T),
        outputs={"heat": matrix @ np.ones(basis.N)},
    )
