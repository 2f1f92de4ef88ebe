"""The snapshot source of a problem with inputs u(t), which chooses the signals and lengths of its runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nirom import sampling
from nirom._util import metrics
from nirom._util.checks import Array, Flags
from nirom.errors import NiromError
from nirom.fom.orders import Order
from nirom.fom.runs import FullRuns, Run
from nirom.inputs.waveforms import Drive, Waveform
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.policy import DESIGN, DRIVEN
from nirom.sources import signals
from nirom.sources.solver import SolverSource, with_last_inputs


class DrivenSource(SolverSource):
    """Starts with a run under each shape of signal, and with stays: runs under constant, extreme inputs."""

    full: "DrivenRuns"

    def start(self) -> None:
        problem, full, room, rng = self.problem, self.full, self.spare, np.random.default_rng(self.seed)
        if self.resolves_time or self.stopped:
            return
        self.resolves_time = True  # its runs all have the same times
        if self.given and (len(self.given) >= DRIVEN.enough_given or not room):
            lengths = (round((run.times[-1] - problem.t_initial) / problem.span) for run in self.given)
            full.spans = max(1, *lengths)
            return
        count = min(len(signals.TRAINING) * (1 + problem.runs_only), room - room // 3)
        runs = full.make(problem.box.from_unit(sampling.maximin(count, problem.box.axes, rng)), self.checks)
        joint, most = problem.box.joined(problem.input_box), min(DESIGN.first_corners, self.spare)
        points = joint.from_unit(sampling.corners(joint.axes, rng, most)) if most else np.empty((0, 0))
        stays, whole = full.stays(points, self.checks), full.dispatch.problem
        steppable = not (whole.runs_only or hasattr(whole.velocity or whole.step, "batch"))
        if steppable and self.spare > 3 * len(stays) > 0 and not self.depends_on_time(runs + stays):
            full.spans = self._spans_to_settle(stays)
            if full.spans > 1:
                full.stays(points, self.checks)
        count = min(most, self.spare) // 2
        if count and problem.box.axes and (full.spans > 1 or problem.runs_only):
            # Stays end far from all other runs, and those at the corners cannot show what lies between.
            ranges = problem.input_box
            limits = np.resize(
                ranges.from_unit(sampling.corners(ranges.size, rng, count)), (count, ranges.size)
            )
            inside = problem.box.from_unit(0.25 + sampling.maximin(count, problem.box.axes, rng) / 2)
            full.stays(np.hstack([inside, limits]), self.checks)

    def extend(self, mus: Array, resolve_time: bool) -> None:
        self.full.make(mus, self.reserve)

    def held_out(self, mus: Array) -> list[Run]:
        self.full.validating = True
        try:
            return self.full.make(mus)
        finally:
            self.full.validating = False

    def _spans_to_settle(self, stays: list[Run]) -> int:
        """Return for how many of the problem's intervals runs must last to settle; 1 if they never do.

        The stays that still move most at their end are made again, for longer.
        """
        reaches = np.array([self._reach(run) for run in stays])
        sizes = reaches[..., -1].max(axis=0)
        moving = metrics.ratio(reaches[..., -1] - reaches[..., 3 * reaches.shape[2] // 4], sizes).max(axis=1)
        slowest = [stays[k] for k in np.argsort(-moving)[:2] if moving[k] > DRIVEN.settled]
        points = np.array([with_last_inputs(run).mu for run in slowest])
        if not slowest or len(long := self.full.long_stays(points, DRIVEN.most_spans)) < len(slowest):
            return 1
        reach = np.array([self._reach(run) for run in long])
        sizes, halfway = np.maximum(sizes, reach[..., -1].max(axis=0)), reach[..., reach.shape[2] // 2]
        if (reach[..., -1] > DRIVEN.unsettled * halfway + DRIVEN.settled * sizes).any():
            return 1
        to_go = metrics.ratio(reach[..., -1:] - reach, sizes[:, None]).max(axis=(0, 1))
        settling = DRIVEN.most_spans * (to_go > DRIVEN.settled).mean()
        return 1 if settling <= 1 else min(math.ceil(DRIVEN.slower * settling), DRIVEN.most_spans)

    def _reach(self, run: Run) -> Array:
        """Return the farthest (field, time) that a run has been from its start."""
        states = np.asarray(run.scored_states())
        return np.maximum.accumulate(metrics.field_norms(states - states[0], self.problem.field_indices), 1)


class DrivenRuns(FullRuns):
    """Makes runs that each get signals of their own.

    One that fails is tried with milder signals. Only if those fail too are its parameters blamed.

    Attributes:
        validating: whether the runs that are asked for now are to test a model, under other shapes.
    """

    def __init__(self, *arguments: Any, seed: int) -> None:
        """Slopes are taken from the runs if there is nothing else, so those have more times."""
        super().__init__(*arguments)
        problem, self._seed = self.dispatch.problem, seed
        self.validating, self._drawn = False, {False: 0, True: 0}
        if problem.runs_only:
            self.times = problem.even_times(DRIVEN.finer * DEFAULT_INTERVALS)
            self.even = self.times[:: DRIVEN.finer]

    def make(self, mus: Array, spare: int = 0) -> list[Run]:
        problem, store, orders = self.dispatch.problem, self.dispatch.store, []
        for mu in mus[: max(self.left, 0)]:
            number = self._drawn[self.validating]
            self._drawn[self.validating] += 1
            rng = np.random.default_rng([self._seed, store.rank if store else 0, self.validating, number])
            kinds = signals.VALIDATION if self.validating else signals.TRAINING
            spans = self.spans if number % DRIVEN.long_every == 0 else 1
            where = problem.input_box, problem.t_initial, spans * problem.span
            even = self.times if problem.solve and spans == 1 else None
            orders.append(
                self._driven(mu, signals.drawn(kinds[number % len(kinds)], rng, *where, even), spans)
            )
        return self._fulfilled(orders, spare)

    def stays(self, points: Array, spare: int) -> list[Run]:
        """Make runs under constant inputs, at `points` that hold the parameters and then the inputs."""
        return self._fulfilled(self._staying(points, self.spans), spare)

    def long_stays(self, points: Array, spans: int) -> list[Run]:
        """Make stays of so many `spans` on the side. They join no other runs."""
        return self.aside(self._staying(points, spans))

    def _staying(self, points: Array, spans: int) -> list[Order]:
        count = self.dispatch.problem.box.size
        return [self._driven(point[:count], Drive.constant(point[count:]), spans) for point in points]

    def _driven(self, mu: Array, drive: Drive, spans: int) -> Order:
        """Return the order of a run. Past t_final, only our own integrator can make it."""
        problem, order = self.dispatch.problem, replace(self._new_order(mu, self.times), drive=drive)
        if spans == 1:
            return order
        times = problem.t_initial + spans * (self.times - problem.t_initial)
        return replace(order, times=times, accuracy=self.exactness * bool(problem.velocity), steps=None)

    def _fulfilled(self, orders: Sequence[Order], spare: int) -> list[Run]:
        self.dispatch.order(order for order in orders if not self._has_failed(order))
        runs = []
        for number, order in enumerate(orders):
            if self._has_failed(order):
                self.left -= 1
                continue
            made = first = self._counted(order)
            for share in DRIVEN.milder:
                if not isinstance(made, Run) and self.left > spare + len(orders) - number - 1:
                    made = self._counted(replace(order, drive=self._milder(order, share)))
            if isinstance(first, NiromError):
                tried_in_vain = not isinstance(made, Run) and made is not first
                if tried_in_vain and (self.dispatch.problem.box.axes or not self.seconds):
                    self.failures.append((order.mu, first))
                else:
                    self.refusals.append(first)
            runs += [made] if isinstance(made, Run) else []
            if not self.seconds and len(self.failures) > DRIVEN.first_failures:
                break
        if not self.seconds and (errors := [*(error for _, error in self.failures), *self.refusals]):
            raise errors[0]
        return runs

    def _has_failed(self, order: Order) -> bool:
        return bool(order.mu.size) and any(np.array_equal(order.mu, mu) for mu, _ in self.failures)

    def _milder(self, order: Order, share: float) -> Drive:
        assert order.drive
        pairs = zip(order.drive.waveforms, self.dispatch.problem.input_box.rest, strict=True)
        return Drive(tuple(Waveform(own.times, rest + share * (own.values - rest)) for own, rest in pairs))

    def _counted(self, order: Order) -> Run | NiromError:
        made = self._one(order)
        self._made[f"{self.count}".encode()] = made if isinstance(made, Run) else None
        self.left -= 1
        self.tick()
        return made

    def _scored(self, times: Array) -> Flags:
        problem = self.dispatch.problem
        places = (times - problem.t_initial) / (times[-1] - problem.t_initial) * (len(self.even) - 1)
        return (np.abs(places - places.round()) < 1e-6) & ((places > 0.5) | (places == 0))
