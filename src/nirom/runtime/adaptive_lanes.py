"""The explicit part of `adaptive`, for a group of runs at once. Each lane has its own time and step.

A row of `space` has a vector for each mode. A run that is stiff, or diverges, is left to `adaptive`.
"""

import math

import numpy as np

from nirom._util.checks import Array
from nirom.models import controller
from nirom.runtime.adaptive import DENSE, ERROR, ERROR_ORDER, NODES, STAGES
from nirom.runtime.algebra import Pointer, clear, copy
from nirom.runtime.entries import ABSOLUTE, MOST_STEPS, RELATIVE, STEP
from nirom.runtime.jit import entry, inlined
from nirom.runtime.simd import LANES, address, aligned, at, call, load, store, zeros

MOST_MODES = 16
# Rows: the state, the trial state, the sixth stage's point, seven stages, the dense output's five.
STATE, TRIAL, SIXTH, STAGE, CURVE, ROWS = 0, 1, 2, 3, 10, 15
# Vectors: the time, the step, and squared norms of the error, the state, and two for the stiffness.
TIME, LENGTH, MISS, SIZE, RISE, RUN, VECTORS = range(7)


@entry(region=2, coefficients=3, starts=3, out=3)
def adapt_lanes(
    velocity: int,
    settings: Array,
    region: Array,
    constants: Array,
    coefficients: Array,
    starts: Array,
    times: Array,
    out: Array,
    excursions: Array,
) -> int:
    """Fill `out` (m, time, mode) and `excursions` (m,), which stay NaN for a run that is left unfinished.

    `starts` and `coefficients` are (group, n, lane), and `region` (2, mode) is its middle and half-width.
    `velocity` reads one block: the point, the time, room for its answer, the coefficients, the constants.
    """
    modes, rows, end, longest = starts.shape[1], times.size, times[-1], settings[STEP]
    width, varying = modes * LANES, coefficients.shape[1] * LANES
    memory = np.zeros((ROWS + 2) * width + (VECTORS + 2) * LANES + varying + constants.size + 7 * MOST_MODES)
    space = aligned(address(memory))
    lanes, own = at(space, ROWS * width), at(space, ROWS * width + VECTORS * LANES)
    block = at(own, 6 * MOST_MODES)
    t, h, k = at(lanes, TIME * LANES), at(lanes, LENGTH * LANES), at(space, STAGE * width)
    for i in range(constants.size):
        block[2 * width + LANES + varying + i] = constants[i]
    done, stiff, growths = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64), np.zeros(LANES)
    extent = math.sqrt((region[1] ** 2).sum())
    for group in range(len(starts)):
        copy(at(address(coefficients), group * varying), varying, at(block, 2 * width + LANES))
        copy(at(address(starts), group * width), width, space)
        clear(lanes, VECTORS * LANES)
        _evaluate(velocity, block, space, load(t, 0), width, k)
        store(h, 0, _squares(k, width))
        excursions[group * LANES :][:LANES], done[:], stiff[:], growths[:] = (
            0,
            0,
            0,
            controller.MOST_FIRST_FACTOR,
        )
        for lane in range(LANES):
            h[lane] = min(
                longest / controller.FIRST_PARTS, controller.FIRST_TRAVEL * extent / math.sqrt(h[lane])
            )
            _watch(at(space, lane), region, at(address(excursions), group * LANES + lane))
        for _ in range(int(settings[MOST_STEPS])):
            last = 0
            for lane in range(LANES):
                if t[lane] + controller.STRETCH * h[lane] >= end:
                    h[lane], last = end - t[lane], last | 1 << lane
            _try_step(velocity, block, space, lanes, width)
            for lane in range(LANES):
                if done[lane] >= rows:
                    continue
                run, step, is_last = group * LANES + lane, h[lane], last >> lane & 1
                allowed = max(settings[ABSOLUTE] ** 2, settings[RELATIVE] ** 2 * lanes[SIZE * LANES + lane])
                error = lanes[MISS * LANES + lane] / allowed
                growth = controller.SAFETY * error ** (-0.5 / ERROR_ORDER)
                if error <= 1:
                    reached = end if is_last else t[lane] + step
                    _watch(at(space, TRIAL * width + lane), region, at(address(excursions), run))
                    if times[done[lane]] <= reached:
                        curve, path = at(space, CURVE * width + lane), at(address(out), run * rows * modes)
                        done[lane] = _write(
                            curve, own, times, done[lane], t[lane], step, reached, modes, path
                        )
                    for i in range(lane, width, LANES):
                        space[i], k[i] = space[TRIAL * width + i], k[6 * width + i]
                    if (
                        not is_last
                        and end - reached
                        > (controller.WORTH_SWITCHING + controller.WORTH_PER_MODE * modes) * step
                    ):
                        held = (
                            step**2 * lanes[RISE * LANES + lane]
                            > controller.STABILITY_LIMIT**2 * lanes[RUN * LANES + lane]
                        )
                        stiff[lane] = stiff[lane] + 1 if held else max(0, stiff[lane] - 1)
                    t[lane], h[lane] = reached, min(step * min(growth, growths[lane]), longest)
                    growths[lane] = controller.MOST_FACTOR
                else:
                    h[lane] *= growth if growth > controller.LEAST_FACTOR else controller.LEAST_FACTOR
                    growths[lane] = 1.0
                if done[lane] < rows and (
                    stiff[lane] > controller.STIFF_STEPS or not t[lane] + h[lane] > t[lane]
                ):
                    done[lane] = rows + 1
            if done.min() >= rows:
                break
        for lane in range(LANES):
            excursions[group * LANES + lane] += 0 if done[lane] == rows else math.nan
    return int(memory[-1])  # always zero: reading it keeps the memory alive until here


@inlined
def _evaluate(velocity: int, block: Pointer, point: Pointer, time: Pointer, width: int, out: Pointer) -> None:
    copy(point, width, block)
    store(block, width, time)
    call(velocity, block)
    copy(at(block, width + LANES), width, out)


@inlined
def _squares(x: Pointer, width: int) -> Pointer:
    total = zeros()
    for i in range(0, width, LANES):
        total = total + load(x, i) * load(x, i)
    return total


@inlined
def _weighed(weights: np.ndarray, count: int, k: Pointer, width: int) -> Pointer:
    total = zeros()
    for j in range(count):
        total = total + weights[j] * load(k, j * width)
    return total


@inlined
def _try_step(velocity: int, block: Pointer, space: Pointer, lanes: Pointer, width: int) -> None:
    """The stages, the norms, and the rows of x + s (rise + (1 - s)(a + s (b + (1 - s) c)))."""
    t, h, k = load(lanes, TIME * LANES), load(lanes, LENGTH * LANES), at(space, STAGE * width)
    for stage in range(1, 7):
        point = at(space, (TRIAL if stage == 6 else SIXTH) * width)
        for i in range(0, width, LANES):
            store(point, i, load(space, i) + h * _weighed(STAGES[stage], stage, at(k, i), width))
        _evaluate(velocity, block, point, t + NODES[stage] * h, width, at(k, stage * width))
    misses = rises = runs = zeros()
    for i in range(0, width, LANES):
        x, y, curve = load(space, i), load(space, TRIAL * width + i), at(space, CURVE * width + i)
        miss, newest = h * _weighed(ERROR, 7, at(k, i), width), load(k, 6 * width + i)
        rise, run = newest - load(k, 5 * width + i), y - load(space, SIXTH * width + i)
        misses, rises, runs = misses + miss * miss, rises + rise * rise, runs + run * run
        bend = h * load(k, i) - (y - x)
        store(curve, 0, x)
        store(curve, width, y - x)
        store(curve, 2 * width, bend)
        store(curve, 3 * width, y - x - h * newest - bend)
        store(curve, 4 * width, h * _weighed(DENSE, 7, at(k, i), width))
    store(lanes, MISS * LANES, misses)
    store(lanes, SIZE * LANES, _squares(space, width))
    store(lanes, RISE * LANES, rises)
    store(lanes, RUN * LANES, runs)


@inlined
def _watch(x: Pointer, region: Array, excursion: Pointer) -> None:
    for i in range(region.shape[1]):
        excursion[0] = max(excursion[0], abs(x[i * LANES] - region[0, i]) / region[1, i])


@inlined
def _write(
    curve: Pointer,
    own: Pointer,
    times: Array,
    row: int,
    t: float,
    h: float,
    reached: float,
    modes: int,
    out: Pointer,
) -> int:
    """One lane's rows up to the time `reached`. Its curve is first gathered, a mode to a lane, into `own`."""
    for j in range(5):
        for i in range(modes):
            own[j * MOST_MODES + i] = curve[(j * modes + i) * LANES]
    per_time, spare = 1 / h, at(own, 5 * MOST_MODES)
    while row < times.size and times[row] <= reached:
        s, spills = (times[row] - t) * per_time, (times.size - row) * modes >= MOST_MODES
        into = at(out, row * modes) if spills else spare
        for i in range(0, modes, LANES):
            inner = load(own, 3 * MOST_MODES + i) + (1 - s) * load(own, 4 * MOST_MODES + i)
            outer = load(own, MOST_MODES + i) + (1 - s) * (load(own, 2 * MOST_MODES + i) + s * inner)
            store(into, i, load(own, i) + s * outer)
        for i in range(0 if spills else modes):
            out[row * modes + i] = spare[i]
        row += 1
    return row
