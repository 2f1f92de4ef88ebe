"""Morphing a reference mesh onto the shape of another mesh, so that fields on both can be compared.

This is the first stage of MMGP (Casenave, Staber and Roynard, 2023). Corners go to corners, edges follow by
their arc length, and faces are projected. Radial basis functions carry that motion inward (de Boer, van
der Schoot and Bijl, 2007).
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from nirom._util.checks import Array, Indices
from nirom.errors import InputError
from nirom.geometry.meshes import Mesh
from nirom.geometry.outlines import Outline, outline_of

ANGLES = (40, 25, 60, 12, 80)  # degrees, by which an edge turns: the first at which two outlines pair off
MOST_CENTRES = 1200  # of the radial basis functions

Pair = tuple[Indices, Array]  # points of the reference's outline, and where they go


def morphed(reference: Mesh, mesh: Mesh) -> Array:
    """Return where the points (point, 3) of the `reference` lie on the shape of `mesh`."""
    for angle in ANGLES:
        ours, theirs = outline_of(reference, angle), outline_of(mesh, angle)
        if (pairs := _paired(ours, theirs)) is not None:
            break
    else:
        counts = (
            "{} corners, {} edges and {} smooth shells".format(*outline_of(own, ANGLES[0]).counts)
            for own in (mesh, reference)
        )
        raise InputError(
            "its shape, with {}, cannot be morphed from that of the reference, with {}. ".format(*counts)
            + "Keep the ranges to shapes with the same corners and holes, and mesh curved edges more finely."
        )
    if not pairs:
        return _stretch(reference.points, mesh.points)(reference.points)
    numbers, first = np.unique(np.concatenate([own for own, _ in pairs]), return_index=True)
    sites, goals = ours.points[numbers], np.vstack([own for _, own in pairs])[first]
    if len(reference.axes) == 3:
        rest = ours.points[np.setdiff1d(np.arange(len(ours.points)), numbers if not ours.shells else ())]
        if len(rest):
            guessed = _carried(sites, goals, rest, reference.axes)
            landed = theirs.surface.find_closest_cell(guessed, return_closest_point=True)[1].reshape(-1, 3)
            sites, goals = (
                (rest, landed) if ours.shells else (np.vstack([sites, rest]), np.vstack([goals, landed]))
            )
    points = _carried(sites, goals, reference.points, reference.axes)
    apart, nearest = KDTree(sites).query(reference.points)
    held = apart <= 1e-6 * np.ptp(sites, axis=0).max()
    points[held] = goals[nearest[held]]
    return points


def _carried(sites: Array, goals: Array, points: Array, axes: list[int]) -> Array:
    """Return `points` under a smooth motion that takes the `sites` to their `goals`."""
    kept = slice(None, None, -(-len(sites) // MOST_CENTRES))
    centres, motion = sites[kept][:, axes], (goals - sites)[kept]
    spans_space = np.linalg.matrix_rank(centres - centres[0], rtol=1e-6) == len(axes)
    kernel = "thin_plate_spline" if spans_space else "linear"
    return points + RBFInterpolator(centres, motion, kernel=kernel)(points[:, axes])


def _stretch(points: Array, others: Array) -> Callable[[Array], Array]:
    """Return the map that takes the bounding box of `points` to that of the `others`."""
    ours, theirs = np.ptp(points, axis=0), np.ptp(others, axis=0)
    gains = np.divide(theirs, ours, out=np.ones(3), where=ours > 1e-6 * ours.max())
    return lambda own: others.min(axis=0) + gains * (own - points.min(axis=0))


def _paired(ours: Outline, theirs: Outline) -> list[Pair] | None:
    """Return where our edges and shells lie on theirs, or None if the two outlines are not alike."""
    if ours.counts != theirs.counts or len(ours.arcs) != len(theirs.arcs):
        return None
    stretch = _stretch(ours.points, theirs.points)

    def nearest(
        mine: Sequence[Indices], others: Sequence[Indices], apart: Array | float = 0.0
    ) -> Iterator[tuple[Indices, Indices]]:
        """Pair off sets of points, so that the boxes around them are nearest in the sum of squares."""
        if len(mine):
            boxes = (
                [_box(stretch(ours.points[own])) for own in mine],
                [_box(theirs.points[own]) for own in others],
            )
            order = linear_sum_assignment(cdist(*boxes, "sqeuclidean") + apart)[1]
            yield from zip(mine, (others[k] for k in order), strict=True)

    corner = {
        own[0]: other[0] for own, other in nearest(list(ours.corners[:, None]), list(theirs.corners[:, None]))
    }
    ends = [sorted((corner[arc[0]], corner[arc[-1]])) for arc in ours.arcs]
    other_ends = [sorted((arc[0], arc[-1])) for arc in theirs.arcs]
    if sorted(ends) != sorted(other_ends):
        return None
    pairs = []
    for own, other in nearest(
        ours.arcs, theirs.arcs, np.where(cdist(ends, other_ends), np.inf, 0) if ends else 0
    ):
        other = other if other[0] == corner[own[0]] else other[::-1]
        pairs.append((own, _along(ours.points[own], theirs.points[other], 0.0)))
    for own, other in nearest(ours.loops, theirs.loops):
        curve, goal = ours.points[own], theirs.points[other]
        pairs.append((own, _along(curve, goal, None)))
    for own, other in nearest(ours.shells, theirs.shells):
        pairs.append((own, _stretch(ours.points[own], theirs.points[other])(ours.points[own])))
    return pairs


def _box(points: Array) -> Array:
    return np.append(points.min(axis=0), points.max(axis=0))


def _along(curve: Array, goal: Array, start: float | None) -> Array:
    """Return the points of `goal` at the shares of its length at which those of `curve` lie.

    If it is closed, its direction is open, and so is its `start` if that is None. Those are chosen that move
    the points least.
    """
    shares, guess = _shares(curve), _stretch(curve, goal)(curve)

    def placed(way: Array, offset: float) -> Array:
        wanted = (shares + offset) % 1 if offset else shares
        return np.column_stack([np.interp(wanted, _shares(way), column) for column in way.T])

    found = []
    for way in (goal, goal[::-1]) if np.array_equal(goal[0], goal[-1]) else (goal,):
        offset = start
        if offset is None:  # the circular mean of what each point asks for
            fine = np.linspace(0, 1, 20 * len(way))
            dense = np.column_stack([np.interp(fine, _shares(way), column) for column in way.T])
            offset = np.angle(np.exp(2j * np.pi * (fine[KDTree(dense).query(guess)[1]] - shares)).sum()) / (
                2 * np.pi
            )
        found.append(placed(way, offset))
    return min(found, key=lambda own: ((own - guess) ** 2).sum())


def _shares(curve: Array) -> Array:
    lengths = np.append(0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum())
    return lengths / lengths[-1]
