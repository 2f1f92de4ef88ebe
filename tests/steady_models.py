"""Hand-made steady surrogates, whose states are known in closed form.

Each is of the parameters k in (1, 4), on a logarithmic scale, and load in (0.5, 2).
"""

from dataclasses import replace

import numpy as np
from shaped import LAND, triangles
from shaped import X as EAST
from shaped import Y as NORTH

import nirom
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.models.audit import Audit
from nirom.models.contents import Contents
from nirom.models.radial import ORDERS, RadialSum
from nirom.models.record import Record
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.parameters import Box
from nirom.surrogate import contents_of

BOX = Box.from_ranges({"k": (1.0, 4.0, "log"), "load": (0.5, 2.0)})
X = np.linspace(0, 1, 12)
REFERENCE, VECTORS = 1 + X, np.column_stack([np.sin(np.pi * X), X**2])


def equation():
    """[[k - 1/2, 0], [-1, k + 1]] r = [load, 1], which is singular at k = 1/2."""
    ones, zeros = np.ones(2), np.zeros(2)
    matrices = [[[-0.5, 0], [-1, 1]], np.eye(2), np.zeros((2, 2))]
    terms = [[0, 0], [1, 0], [0, 1]], matrices, [[0, 1], [0, 0], [1, 0]]
    return SteadyModel(ReducedEquation(ones, zeros, zeros, ones, *map(np.array, terms)))


def solved(k, load):
    return np.stack([load / (k - 0.5), (1 + load / (k - 0.5)) / (k + 1)], axis=-1)


def interpolation():
    """Two Matern kernels in (log k, sqrt load), times power laws."""
    scaling = [0.0, 0.5], [0.1, 0.01], [0.5, 1.0], [2.0, 1.0]
    kernels = [[-1.0, 0.0], [1.0, 0.5]], [[1.0, 0.0], [0.5, -2.0]], [0.25, 3.0]
    response = RadialSum(1, *map(np.array, (*scaling, *kernels)))
    return SteadyModel(response, np.array([[-1.0, 1.0], [0.0, 1.5]]), np.array([2.0, 1.0]))


def interpolated(k, load):
    a, b = 2 * np.log(k) - 1, np.sqrt(load) - 1
    first, second = ((1 + r) * np.exp(-r) for r in (np.hypot(a + 1, b), np.hypot(a - 1, b - 0.5)))
    return np.stack([(0.25 + first + second / 2) * 2 * load / k, (3 - 2 * second) * load**1.5], axis=-1)


KINDS = {"equation": (equation, solved), "interpolation": (interpolation, interpolated)}
NO_VALUE = {"equation": [0.5, 1.0], "interpolation": [2.0, -1.0]}


def wide_responses():
    """Random ones of 4 parameters and 7 modes: a sum of each kernel, and an equation that needs pivoting."""
    rng = np.random.default_rng(1)
    scaling = np.array([1, 0, -1, 0.5]), np.array([0, 0.2, 0.3, 0.1]), rng.random(4), rng.uniform(0.3, 0.6, 4)
    kernels = rng.normal(size=(30, 4)), rng.normal(size=(30, 7)), rng.random(7)
    exponents, matrices = rng.integers(0, 4, (6, 4)), rng.normal(size=(6, 7, 7))
    matrices[:, 0, 0] = 0
    system = ReducedEquation(*scaling, exponents, matrices, rng.normal(size=(6, 7)))
    return [*(RadialSum(order, *scaling, *kernels) for order in ORDERS), system]


def surrogate(kind="equation", **changes):
    """On the 12 unknowns X, unless `changes` give others. The outputs are the last unknown and the mean."""
    reference, vectors = changes.get("reference", REFERENCE), changes.get("vectors", VECTORS)
    weights = np.array([np.eye(len(reference))[-1], np.full(len(reference), 1 / len(reference))])
    contents = {
        "dynamics": KINDS[kind][0](),
        "box": BOX,
        "record": Record(kind, "greedy", tolerance=1e-3, validation_error=4e-4, validation_runs=3),
        "output_names": ("tip", "average"),
        "reference": reference,
        "vectors": vectors,
        "output_offset": weights @ reference,
        "output_matrix": weights @ vectors,
    }
    return nirom.Surrogate(Contents(**contents | changes))


def exact(kind, mu):
    """The states (..., 12) at `mu` (..., 2)."""
    return REFERENCE + KINDS[kind][1](*np.transpose(mu)) @ VECTORS.T


def points(count):
    return BOX.from_unit(np.random.default_rng(0).random((count, 2)))


def plane(kind, mu, x, y):
    """The field `heat` of the surrogates below. It is linear in space, so shape functions give it exactly."""
    first, second = KINDS[kind][1](*mu)
    return 1 + first * x + second * y


def _in_a_plane(kind, places, geometry, **changes):
    """Each unknown is `plane` at its place (dof, 2), and each part of the `geometry` is a field."""
    names, sizes = zip(*((part.name, part.size) for part in geometry.parts), strict=True)
    fields = {"field_names": names, "field_of": np.repeat(np.arange(len(names)), sizes)}
    arrays = {"reference": np.ones(len(places)), "vectors": places}
    return surrogate(kind, geometry=geometry, **arrays, **fields, **changes)


def on_a_grid(kind="equation"):
    """`heat` (y, x), which is masked on LAND; `shore` (x,) at y = 1; and the number `well` at (1, 2)."""
    places = np.stack(np.meshgrid(EAST, NORTH), axis=-1).reshape(-1, 2)
    parts = Part("heat", ("y", "x"), (5, 9)), Part("shore", ("x",), (9,), 45), Part("well", (), (), 54)
    lines = {name: Coordinate.checked(name, name, own, "km") for name, own in (("y", NORTH), ("x", EAST))}
    geometry = Geometry(None, parts, lines, units={"heat": "K", "tip": "K"})
    return _in_a_plane(kind, np.vstack([places, places[-9:], [1, 2]]), geometry, absent=np.flatnonzero(LAND))


def on_a_mesh(kind="interpolation"):
    """`heat` on the points of a mesh of the unit square, and `inside` on its cells."""
    corners, cells = triangles()
    parts = Part("heat", (POINT,), (len(corners),)), Part("inside", (CELL,), (len(cells),), len(corners))
    geometry = Geometry(None, parts, mesh=Mesh.of((corners, cells)))
    return _in_a_plane(kind, np.vstack([corners, corners[cells].mean(axis=1)]), geometry)


def audited(rom):
    """The same with the record of a fit, in whose worst check it was 0.04% above the solver."""
    contents, made = contents_of(rom), points(12)
    sides = np.array([1 / 1.0004, 1])[:, None, None]
    reduced = rom.integrate(made[-1:])
    states = contents.reference + reduced @ contents.vectors.T
    outputs = contents.output_offset + reduced @ contents.output_matrix.T
    checks = {"made": made, "checked": made[-3:], "errors": np.array([1e-4, 2e-4, 4e-4])}
    worst = {"times": [0.0], "frame_times": [0.0], "course": [4e-4]}
    audit = Audit(**checks, **worst, outputs=sides * outputs, frames=sides * states)
    record = replace(contents.record, full_runs=12, fit_seconds=30.0, full_seconds=2.0, online_seconds=3e-5)
    return nirom.Surrogate(replace(contents, audit=audit, record=record))


SHAPES = {"bare": surrogate, "grid": on_a_grid, "mesh": on_a_mesh}
