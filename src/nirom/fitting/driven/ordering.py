"""The full runs of a driven problem. Each gets signals of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.errors import NiromError
from nirom.fitting.driven import shapes
from nirom.fitting.policy import POLICY
from nirom.fom.orders import Order
from nirom.fom.runs import FullRuns, Run
from nirom.inputs.waveforms import Drive, Waveform
from nirom.models.integrators import DEFAULT_INTERVALS

WITNESSES = 2  # more failures than this, before any success, show a mistake in the code


class DrivenRuns(FullRuns):
    """A run that fails is tried with milder signals. Only if those fail too are its parameters blamed."""

    def __init__(self, *arguments: Any, seed: int) -> None:
        """Slopes are taken from runs if there is nothing else, so those have more times."""
        super().__init__(*arguments)
        problem, self._seed = self.dispatch.problem, seed
        self._drawn = [0, 0]  # for training, and for validation
        if problem.runs_only:
            self.times = problem.even_times(POLICY.driven.finer * DEFAULT_INTERVALS)
            self.even = self.times[:: POLICY.driven.finer]

    def make(self, mus: Array, spare: int = 0) -> list[Run]:
        problem, store, orders = self.dispatch.problem, self.dispatch.store, []
        for mu in mus[: max(self.left, 0)]:
            number = self._drawn[self.validating]
            self._drawn[self.validating] += 1
            rng = np.random.default_rng([self._seed, store.rank if store else 0, self.validating, number])
            kinds = shapes.VALIDATION if self.validating else shapes.TRAINING
            spans = self.spans if number % POLICY.driven.long_every == 0 else 1
            where = problem.input_box, problem.t_initial, spans * problem.span
            even = self.times if problem.solve and spans == 1 else None
            orders.append(
                self._driven(mu, shapes.drawn(kinds[number % len(kinds)], rng, *where, even), spans)
            )
        return self._fulfilled(orders, spare)

    def stays(self, points: Array, spare: int) -> list[Run]:
        """At `points` of the parameters and then the inputs, which stay there."""
        return self._fulfilled(self._staying(points, self.spans), spare)

    def foresight(self, points: Array, spans: int) -> list[Run]:
        """Stays on the side, which join no others."""
        return self.aside(self._staying(points, spans))

    def _staying(self, points: Array, spans: int) -> list[Order]:
        count = self.dispatch.problem.box.size
        return [self._driven(point[:count], Drive.constant(point[count:]), spans) for point in points]

    def _driven(self, mu: Array, drive: Drive, spans: int) -> Order:
        """Past t_final only our own integrator makes runs."""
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
            for share in POLICY.driven.milder:
                if not isinstance(made, Run) and self.left > spare + len(orders) - number - 1:
                    made = self._counted(replace(order, drive=self._milder(order, share)))
            if isinstance(first, NiromError):
                tried_in_vain = not isinstance(made, Run) and made is not first
                if tried_in_vain and (self.dispatch.problem.box.axes or not self.seconds):
                    self.failures.append((order.mu, first))
                else:
                    self.refusals.append(first)
            runs += [made] if isinstance(made, Run) else []
            if not self.seconds and len(self.failures) > WITNESSES:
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
