"""The steady temperature rise in the cross-section of a heat sink, by scikit-fem.

A chip heats the middle of the base, and air cools the three fins: -div(k grad T) = 0, with -k dT/dn = h T.
"""

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass, unit_load

import nirom


def heat_sink() -> skfem.MeshTri:
    """Return a base of 50 x 6 mm with three fins of 10 x 24 mm."""
    block = skfem.MeshTri.init_tensor(np.linspace(0, 0.05, 51), np.linspace(0, 0.03, 31))
    gaps = block.elements_satisfying(lambda x: (x[1] > 0.006) & (x[0] % 0.02 > 0.01))
    return block.remove_elements(gaps)


def make() -> nirom.Problem:
    mesh, element = heat_sink(), skfem.ElementTriP1()
    chip = mesh.facets_satisfying(lambda x: (x[1] == 0) & (abs(x[0] - 0.025) < 0.005), boundaries_only=True)
    air = mesh.facets_satisfying(lambda x: x[1] > 0, boundaries_only=True)
    conduction = laplace.assemble(skfem.Basis(mesh, element))
    cooling = mass.assemble(skfem.FacetBasis(mesh, element, facets=air))
    heating = unit_load.assemble(skfem.FacetBasis(mesh, element, facets=chip))

    def solve(mu: np.ndarray) -> np.ndarray:
        conductivity, transfer, flux = mu
        return skfem.solve(conductivity * conduction + transfer * cooling, flux * heating)

    return nirom.Problem(
        solve=solve,
        parameters={"conductivity": (15, 200), "transfer": (20, 200), "flux": (5e3, 2e4)},
        steady=True,
        mesh=(mesh.p.T, mesh.t.T),
        outputs={"chip": {"at": {"x": 0.025, "y": 0}}, "tip": {"at": {"x": 0.005, "y": 0.03}}},
        units={"state": "K", "chip": "K", "tip": "K", "x": "m", "y": "m"},
    )
