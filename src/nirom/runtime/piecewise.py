"""The tree and neighbour forms."""

import math

import numpy as np

from nirom.models.forms import NEAREST
from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, copy
from nirom.runtime.jit import inlined, inner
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


@inner
def evaluate_trees(model: Model, out: Pointer) -> None:
    """A tree keeps its leaf until the inputs have travelled as far as its nearest threshold was.

    Along a trajectory they move little between calls, so most trees need no new descent.
    """
    plan, integers, reals, work, _ = model
    single, expiry, leaves = at(work, plan.single), at(work, plan.expiry), at(work, plan.leaves)
    feature, children, threshold = (
        at(integers, plan.feature),
        at(integers, plan.children),
        at(reals, plan.threshold),
    )
    moved = 0.0
    for i in range(plan.dynamic):
        z = np.float64(np.float32(work[plan.z + i]))
        if not abs(z - single[i]) <= moved:
            moved = abs(z - single[i]) if z == z and single[i] == single[i] else math.inf
        single[i] = z
    travelled = work[plan.travelled] = (work[plan.travelled] + moved) * (1 + 1e-15)  # rounded up
    for tree in range(plan.trees):
        if not travelled < expiry[tree]:
            node, margin = integers[plan.roots + tree], math.inf
            while children[2 * node] >= 0:
                gap = single[feature[node]] - threshold[node]
                margin = min(margin, abs(gap))
                node = children[2 * node + np.int64(gap > 0)]
            leaves[tree], expiry[tree] = reals[plan.value + node], travelled + 0.999 * margin
    copy(at(reals, plan.offset), model.width, out)
    for output in range(plan.outputs):
        sum_ = zeros()
        for tree in range(integers[plan.starts + output], integers[plan.starts + output + 1], LANES):
            sum_ = sum_ + load(leaves, tree)
        out[output] += total(sum_)


@inlined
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


@inner
def evaluate_neighbours(model: Model, out: Pointer) -> None:
    plan, _, reals, work, _ = model
    distances, best = at(work, plan.distances), at(work, plan.best)
    nearest, last = as_integers(at(work, plan.nearest)), plan.count - 1
    _distances(model, at(work, plan.z), 0, plan.dynamic, at(work, plan.bias), distances)
    for k in range(plan.count):
        best[k], nearest[k] = math.inf, 0
    worst = math.inf
    for point in range(plan.points):
        distance = distances[point]
        if distance < worst:
            k = last
            while k > 0 and best[k - 1] > distance:
                best[k], nearest[k] = best[k - 1], nearest[k - 1]
                k -= 1
            best[k], nearest[k] = distance, point
            worst = best[last]
    sum_ = 0.0
    for k in range(plan.count):
        best[k] = 1 / max(math.sqrt(best[k]), NEAREST) if plan.weighted else 1.0
        sum_ += best[k]
    clear(out, model.width)
    for k in range(plan.count):
        add_scaled(out, best[k] / sum_, at(reals, plan.value + nearest[k] * model.width), model.width, out)
