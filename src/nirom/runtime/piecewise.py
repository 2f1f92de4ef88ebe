"""The tree and neighbour forms."""

import math

import numpy as np

from nirom.models.forms import NEAREST
from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, copy
from nirom.runtime.jit import in_numpy, inner
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, as_integers, at, load, store, total, zeros


@inner
def prepare_trees(model: Model) -> None:
    plan, work = model.plan, model.work
    for i in range(plan.inputs):
        work[plan.single + i] = np.float32(
            work[plan.static_values + 1 + i - plan.dynamic] if i >= plan.dynamic else 0.0
        )
    work[plan.travelled] = 0.0
    clear(at(work, plan.expiry), plan.trees)


def _descend_together(model: Model, travelled: float) -> None:
    plan, integers, reals, work, _ = model
    due = np.flatnonzero(~(travelled < work[plan.expiry : plan.expiry + plan.trees]))
    single, feature, threshold = work[plan.single :], integers[plan.feature :], reals[plan.threshold :]
    children, nodes = integers[plan.children :], integers[plan.roots + due]
    margins, inside = np.full(len(due), math.inf), np.flatnonzero(children[2 * nodes] >= 0)
    while inside.size:
        own = nodes[inside]
        gaps = single[feature[own]] - threshold[own]
        margins[inside] = np.fmin(margins[inside], np.abs(gaps))
        nodes[inside] = own = children[2 * own + (gaps > 0)]
        inside = inside[children[2 * own] >= 0]
    work[plan.leaves + due], work[plan.expiry + due] = reals[plan.value + nodes], travelled + 0.999 * margins


@in_numpy(_descend_together)
def _descend(model: Model, travelled: float) -> None:
    """Find the leaf of each tree whose last one has expired."""
    plan, integers, reals, work, _ = model
    single, expiry, leaves = at(work, plan.single), at(work, plan.expiry), at(work, plan.leaves)
    feature, children = at(integers, plan.feature), at(integers, plan.children)
    for tree in range(plan.trees):
        if not travelled < expiry[tree]:
            node, margin = integers[plan.roots + tree], math.inf
            while children[2 * node] >= 0:
                gap = single[feature[node]] - reals[plan.threshold + node]
                margin = min(margin, abs(gap))
                node = children[2 * node + np.int64(gap > 0)]
            leaves[tree], expiry[tree] = reals[plan.value + node], travelled + 0.999 * margin


@in_numpy(lambda numbers, first, end: numbers[first:end].sum())
def _sum(numbers: Pointer, first: int, end: int) -> float:
    sum_ = zeros()
    for lane in range(first, end, LANES):
        sum_ = sum_ + load(numbers, lane)
    return total(sum_)


@inner
def evaluate_trees(model: Model, out: Pointer) -> None:
    """A tree keeps its leaf until the inputs have travelled as far as its nearest threshold was.

    Along a trajectory they move little between calls, so most trees need no new descent.
    """
    plan, integers, reals, work, _ = model
    single, starts = at(work, plan.single), at(integers, plan.starts)
    moved = 0.0
    for i in range(plan.dynamic):
        z = np.float64(np.float32(work[plan.z + i]))
        if not abs(z - single[i]) <= moved:
            moved = abs(z - single[i]) if z == z and single[i] == single[i] else math.inf
        single[i] = z
    travelled = work[plan.travelled] = (work[plan.travelled] + moved) * (1 + 1e-15)  # rounded up
    _descend(model, travelled)
    copy(at(reals, plan.offset), model.width, out)
    for output in range(plan.outputs):
        out[output] += _sum(at(work, plan.leaves), starts[output], starts[output + 1])


def _all_distances(model: Model, z: Pointer, first: int, end: int, base: Pointer, out: Pointer) -> None:
    room = padded(model.plan.points)
    gaps = model.reals[model.plan.sites :][first * room : end * room].reshape(-1, room) - z[first:end, None]
    out[:room] = base[:room] + np.einsum("ij,ij->j", gaps, gaps)


@in_numpy(_all_distances)
def _distances(model: Model, z: Pointer, first: int, end: int, base: Pointer, out: Pointer) -> None:
    """out = base + the squared distance to each point along inputs first...end."""
    plan = model.plan
    sites, room = at(model.reals, plan.sites), -(-plan.points // LANES) * LANES
    for point in range(0, room, LANES):
        squares = load(base, point)
        for i in range(first, end):
            gap = load(sites, i * room + point) - z[i]
            squares = squares + gap * gap
        store(out, point, squares)


@inner
def prepare_neighbours(model: Model) -> None:
    plan, _, _, work, _ = model
    bias = at(work, plan.bias)
    clear(bias, plan.points)
    _distances(model, at(work, plan.static_values + 1 - plan.dynamic), plan.dynamic, plan.inputs, bias, bias)


def _sort_nearest(distances: Pointer, points: int, count: int, best: Pointer, nearest: Pointer) -> None:
    known = np.nan_to_num(distances[:points], nan=math.inf, posinf=math.inf)
    near = np.flatnonzero(known <= np.partition(known, count - 1)[count - 1])
    nearest[:count] = near = near[np.argsort(known[near], kind="stable")[:count]]
    best[:count] = known[near]


@in_numpy(_sort_nearest)
def _find_nearest(distances: Pointer, points: int, count: int, best: Pointer, nearest: Pointer) -> None:
    """Fill `best` and `nearest` with the `count` least distances and their points. The first wins a tie."""
    for k in range(count):
        best[k], nearest[k] = math.inf, 0
    worst, last = math.inf, count - 1
    for point in range(points):
        distance = distances[point]
        if distance < worst:
            k = last
            while k > 0 and best[k - 1] > distance:
                best[k], nearest[k] = best[k - 1], nearest[k - 1]
                k -= 1
            best[k], nearest[k] = distance, point
            worst = best[last]


@inner
def evaluate_neighbours(model: Model, out: Pointer) -> None:
    plan, _, reals, work, _ = model
    distances, best = at(work, plan.distances), at(work, plan.best)
    nearest = as_integers(at(work, plan.nearest))
    _distances(model, at(work, plan.z), 0, plan.dynamic, at(work, plan.bias), distances)
    _find_nearest(distances, plan.points, plan.count, best, nearest)
    sum_ = 0.0
    for k in range(plan.count):
        best[k] = 1 / max(math.sqrt(best[k]), NEAREST) if plan.weighted else 1.0
        sum_ += best[k]
    clear(out, model.width)
    for k in range(plan.count):
        add_scaled(out, best[k] / sum_, at(reals, plan.value + nearest[k] * model.width), model.width, out)
