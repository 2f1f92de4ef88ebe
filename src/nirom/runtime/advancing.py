"""A run that is advanced call by call. All of it lies in one block of memory, so it is copied with that."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nirom._util.checks import MAX_STEPS, Array
from nirom.runtime import adaptive, entries, fixed, sampled_inputs
from nirom.runtime.algebra import Model, Pointer, add_scaled, combine, copy
from nirom.runtime.engine import Engine
from nirom.runtime.evaluation import evaluate, next_stop, prepare
from nirom.runtime.jit import entry, inlined, inner, may_compile
from nirom.runtime.layout import on_a_line, zero_padded
from nirom.runtime.packed import padded, plan_at
from nirom.runtime.path import (
    DIVERGED_AT,
    EXCURSION,
    MARGIN,
    REPORT_SIZE,
    STRAY,
    STRAY_SLACK,
    Path,
    abandon,
    start_report,
    watch,
)
from nirom.runtime.simd import as_integers, at, pointer_to

# The start of the block. First whole numbers: addresses of what runs share, and where each piece starts.
RECORD, INTEGERS, REALS, SETTINGS, ROWS, OUTPUT_WIDTH = range(6)
MU, ASKED, APPLIED, OUTPUTS, REDUCED, WORK, SPACE = range(6, 13)
# Then the time, the round-off that its sum has lost, and whether it has begun, the trained span, and
# the excursion that is trusted after that.
TIME, LOST, STARTED, LATEST, ONWARD, REPORT = range(13, 19)
CLEAN, UNTRUSTED, DIVERGED, BAD_STEP, BAD_INPUTS = range(5)
ON_GRID = 1e-9  # of a step


class Block:
    """The memory of runs of `engine`, with the outputs offset + matrix r."""

    def __init__(self, engine: Engine, offset: Array, matrix: Array) -> None:
        plan = engine.tables[0][0]
        rows = on_a_line(zero_padded(np.vstack([offset, matrix.T]), padded(max(len(offset), 1))).ravel())
        self._shared = *engine.tables, engine.schedule("auto", None, None).settings, rows
        self._engine, self._output_width = engine, padded(max(len(offset), 1))
        room = entries.room_for(plan["states"], plan["dynamic"], plan["width"])
        sizes = [REPORT + REPORT_SIZE, plan["inputs"], plan["drives"], 2 * plan["drives"], self._output_width]
        self.starts = np.cumsum([padded(size) for size in (*sizes, plan["width"], plan["work"], room)])

    def new(self, mu: Array, start: Array | None) -> Array:
        """Return that of a run which has yet to leave its `start`, or else the model's own."""
        memory, dynamics = np.zeros(self.starts[-1]), self._engine.dynamics
        memory[LATEST], memory[ONWARD] = dynamics.span * (1 + ON_GRID), dynamics.onward or -1
        memory[REPORT + DIVERGED_AT] = np.nan
        encoded, drives = self._engine.encoded(mu), dynamics.encoding.drives
        self.piece(memory, MU, len(encoded))[:] = encoded
        self.piece(memory, ASKED, drives)[:] = self.piece(memory, APPLIED, drives)[:] = np.nan
        self.piece(memory, REDUCED, self._engine.modes)[:] = (
            self._engine.initial(mu[None])[0] if start is None else start
        )
        return self.copied(memory)

    def copied(self, memory: Array) -> Array:
        """`memory` may be from another process."""
        memory = on_a_line(memory)
        addresses = [table.ctypes.data for table in self._shared]
        memory.view(np.int64)[:TIME] = *addresses, self._output_width, *self.starts[:-1]
        return memory

    def piece(self, memory: Array, name: int, size: int) -> Array:
        return memory[self.starts[name - MU] :][:size]


@cache
def compiled() -> Callable[[int, float], int]:
    """Return `_advance` without Numba's choice among signatures, which would take as long as a step."""
    if not (may_compile() and _advance.compile()):
        return _advance
    dispatcher: Any = _advance.run
    return dispatcher.compile(dispatcher.signatures[0])


@entry
def _advance(place: int, dt: float) -> int:
    """Move the block at that address on by `dt`, under the inputs that are ASKED, and fill in its outputs."""
    block = pointer_to(place)
    whole = as_integers(block)
    plan: Any = plan_at(whole[RECORD])
    integers, settings = as_integers(pointer_to(whole[INTEGERS])), pointer_to(whole[SETTINGS])
    model = Model(plan, integers, pointer_to(whole[REALS]), at(block, whole[WORK]), plan.width)
    asked, applied, report = at(block, whole[ASKED]), at(block, whole[APPLIED]), at(block, REPORT)
    reduced, space, now = at(block, whole[REDUCED]), at(block, whole[SPACE]), block[TIME]
    if not 0 <= dt <= MAX_STEPS * settings[entries.STEP]:
        return BAD_STEP
    for k in range(plan.drives):
        if not abs(asked[k]) < math.inf:
            return BAD_INPUTS
    if report[DIVERGED_AT] >= 0:
        return DIVERGED
    path = Path(at(block, TIME), 1, reduced, report, at(settings, entries.STOPS))
    if not block[STARTED]:
        prepare(model, at(block, whole[MU]))
        start_report(report)
        copy(reduced, plan.width, space)
    changed = False
    for k in range(plan.drives):
        changed |= asked[k] != applied[k]
        applied[k] = asked[k]
        sampled_inputs.hold(sampled_inputs.slot_of(model, k), asked[k])
        report[STRAY] = max(report[STRAY], sampled_inputs.stray_of(model, k, asked[k]))
    block[TIME] = now + (dt + block[LOST])
    block[LOST] += dt - (block[TIME] - now)
    block[TIME] = max(block[TIME], now)
    if settings[entries.METHOD] == entries.ADAPTIVE:
        _adapt(model, path, settings, space, now, changed, not block[STARTED])
    elif settings[entries.METHOD] == fixed.MAP:
        _map(model, path, settings[entries.STEP], space, now, applied)
    else:
        _rk4(model, path, settings[entries.STEP], space, now)
    block[STARTED] = 1
    rows, width = pointer_to(whole[ROWS]), whole[OUTPUT_WIDTH]
    combine(reduced, plan.states, at(rows, width), width, rows, at(block, whole[OUTPUTS]))
    if report[DIVERGED_AT] >= 0:
        return DIVERGED
    margin = block[ONWARD] if block[TIME] > block[LATEST] else MARGIN
    return UNTRUSTED if report[EXCURSION] > margin or report[STRAY] > STRAY_SLACK else CLEAN


@inlined
def _adapt(
    model: Model, path: Path, settings: Pointer, space: Pointer, now: float, changed: bool, first: bool
) -> None:
    """While the inputs stand still it takes the steps of a whole run, and reads between them."""
    plan, target, span = model.plan, path.times[0], settings[entries.SPAN]
    control = entries.control_of(settings, target - now)
    cursor = at(space, entries.room_for(plan.states, plan.dynamic, plan.width) - entries.CURSOR_ROOM)
    if first:
        adaptive.set_out(model, path, control, space, cursor)
    elif changed:
        copy(path.out, plan.width, space)
        cursor[adaptive.NOW], cursor[adaptive.STOP], cursor[adaptive.STALE] = now, now, 1
    end = target if changed else max(span, target) if target <= span * (1 + ON_GRID) else target + span
    adaptive.adapt(model, path, control, space, cursor, end)


@inner
def _rk4(model: Model, path: Path, dt: float, space: Pointer, t: float) -> None:
    """Steps end on the grid of a whole run, and on its stops."""
    width, target = model.width, path.times[0]
    while t < target:
        end = min(next_stop(model, path.stops, t, 0.0), (math.floor(t / dt + ON_GRID) + 1) * dt, target)
        fixed.rk4_step(model, t, end - t, space, at(space, width), at(space, 2 * width))
        copy(at(space, width), width, space)
        if not watch(model, path, space):
            abandon(model, path, 0, end)
            return
        t = end
    copy(space, width, path.out)


@inner
def _map(model: Model, path: Path, dt: float, space: Pointer, t: float, inputs: Pointer) -> None:
    """The state stays on the grid, and each step gets the mean of the `inputs`, whose sums follow them.

    Within a step it goes on in a line or, if nothing drives it, in a parabola through the state before.
    """
    width, drives, target = model.width, model.plan.drives, path.times[0]
    rate, before, sums = at(space, width), at(space, 2 * width), at(inputs, drives)
    step = math.floor(t / dt + ON_GRID)
    while True:
        whole = target / dt + ON_GRID >= step + 1
        until = (step + 1) * dt if whole else target
        share = until / dt - step
        for k in range(drives):
            sums[k] += (until - t) * inputs[k]
            sampled_inputs.hold(
                sampled_inputs.slot_of(model, k), sums[k] / (share * dt) if share > ON_GRID else inputs[k]
            )
            sums[k] *= not whole
        evaluate(model, step * dt, space, rate)
        if not whole:
            break
        add_scaled(space, dt, rate, width, space)
        copy(rate, width, before)
        step, t = step + 1, until
        if not watch(model, path, space):
            abandon(model, path, 0, t)
            return
    bend = dt * share * (share - 1) / 2 * (step > 0 and not drives)
    add_scaled(space, share * dt + bend, rate, width, path.out)
    add_scaled(path.out, -bend, before, width, path.out)
