"""What a sceptic would pick: POD, and SciPy's interpolation of whole runs in the parameters."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

from nirom.models.basis import Basis

KERNELS = [
    *({"kernel": kernel, "degree": degree} for kernel in ("cubic", "quintic") for degree in (2, 3)),
    *(
        {"kernel": kernel, "epsilon": epsilon, "degree": degree}
        for kernel in ("gaussian", "multiquadric")
        for epsilon in (0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5)
        for degree in (0, 1)
    ),
]
MODES = (6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 36, 40, 45, 50, 60, 70, 85, 100)


def grid(counts):
    return np.array(list(product(*(np.linspace(0, 1, count) for count in counts))))


def designs(size, most):
    """In the unit cube: the smallest useful grid, grids that are fine along one axis, and Sobol points
    with the corners."""
    shapes = {(3,) * size}
    for coarse, axis in product(range(2, 6), range(size)):
        if coarse <= (fine := most // coarse ** (size - 1)) <= 4 * coarse:
            shapes.add(tuple(fine if i == axis else coarse for i in range(size)))
    sobol = qmc.Sobol(size, rng=0).random(256)[: most - 2**size]
    return [*map(grid, sorted(shapes)), np.vstack([grid([2] * size), sobol])]


def basis_of(arena, mus, modes):
    """POD about the initial state, with each of several fields in units of its own variation."""
    states = np.vstack([arena.truth(mu) for mu in mus])
    start, scales = arena.problem.start(arena.problem.box.centre), np.ones(arena.problem.dof)
    states -= start
    fields = arena.problem.field_indices.values()
    for indices in fields if len(fields) > 1 else ():
        scales[indices] = np.linalg.norm(states[:, indices]) / np.sqrt(len(states))
    states /= scales
    energies, axes = linalg.eigh(states.T @ states, subset_by_index=(len(start) - modes, len(start) - 1))
    axes = axes[:, ::-1]
    return Basis(start, axes * scales[:, None], axes / scales[:, None], np.sqrt(np.abs(energies[::-1])))


def candidates(arena, most):
    """For each design of at most `most` runs, its most accurate kernel on each number of modes.

    The cheapest come first: the fewest modes, and then the fewest runs.
    """
    ladders = [_on_design(arena, unit) for unit in sorted(designs(arena.problem.box.size, most), key=len)]
    return [made for alike in zip(*ladders, strict=True) for made in alike]


def _on_design(arena, unit):
    box = arena.problem.box
    basis = basis_of(arena, box.from_unit(unit), MODES[-1])
    runs = np.array([arena.truth(mu) for mu in box.from_unit(unit)])
    reduced, outputs = basis.project(runs), runs @ arena.weights

    def make(modes, options):
        """The output is interpolated by itself, as that is faster than any modes."""
        paths, output = (RBFInterpolator(unit, v, **options) for v in (reduced[:, :, :modes], outputs))
        name = f"POD and `RBFInterpolator`: {modes} modes, {len(unit)} runs"
        parts = basis.reference, basis.vectors[:, :modes]
        made = arena.reduced(name, lambda mu: paths(box.to_unit(mu)[None])[0], *parts)
        return replace(made, output=lambda mu: output(box.to_unit(mu)[None])[0])

    kernels = {}
    for options in KERNELS:
        with suppress(ValueError, np.linalg.LinAlgError):  # too few points for the polynomial
            kernels[make(basis.modes, options)] = options
    best = kernels[arena.most_accurate(list(kernels))]
    return [make(modes, best) for modes in MODES]
