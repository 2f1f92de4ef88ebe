"""Hand-made steady surrogates, whose states are known in closed form.

Each is of the parameters k in (1, 4), on a logarithmic scale, and load in (0.5, 2).
"""

import numpy as np

import nirom
from nirom.models.contents import Contents, Record
from nirom.models.radial import RadialSum
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.parameters import Box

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
