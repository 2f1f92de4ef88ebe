"""Getting the runs that are ordered: from the store, from this process, or from workers."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import nullcontext, suppress
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from nirom._util.checks import Array
from nirom.errors import FailedCallError, NiromError, describe
from nirom.fom.look_ahead import LookAhead
from nirom.fom.orders import Delivery, Order, fulfil
from nirom.fom.scratch_files import ScratchFiles
from nirom.fom.store import Store
from nirom.fom.workers import Workers, result_of, wait_for_any
from nirom.problem import Problem
from nirom.solvers import Preparing, Solver

MEMORY_BYTES = 256 * 2**20


class RunsWanted(BaseException):
    """The fit can go on once these `orders` are in its store."""

    def __init__(self, orders: list[Order], fit: str) -> None:
        self.orders, self.fit = orders, fit


class Shelf:
    """Holds arrays in memory while they are few, and then in files of `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._bytes, self._files = folder, 0, 0

    def keep(self, states: Array, elsewhere: Callable[[], Array] | None = None) -> Callable[[], Array]:
        """How to get them back. `elsewhere` loads a copy that is on disk already."""
        if self._bytes + states.nbytes <= MEMORY_BYTES:
            self._bytes += states.nbytes
            return lambda: states
        if elsewhere:
            return elsewhere
        self._files += 1
        path = self._folder / f"{self._files}.npy"
        try:
            np.save(path, states)
        except OSError as error:
            raise NiromError(
                f"Cannot keep a full run in {self._folder}: {error}. Set TMPDIR to a larger disk."
            ) from None
        return lambda: np.load(path)


class Dispatch:
    """Workers start on an order at once; without any, it waits until it is collected.

    A `postponing` one makes no run, and raises `RunsWanted` for those that the store lacks.
    """

    def __init__(
        self, problem: Problem, workers: Workers | None, store: Store | None, folder: Path, postponing: bool
    ) -> None:
        self.workers, self.store, self.shelf, self.reused = workers, store, Shelf(folder), 0
        self.problem, self._postponing = problem, postponing
        self._waiting: dict[str, Order] = {}
        self._running: dict[Future, Order] = {}
        self._ended: dict[str, Callable[[], Delivery]] = {}
        solver = problem.solve if isinstance(problem.solve, Solver) else None
        self._scratch = ScratchFiles() if workers and not solver else None
        self.ahead = LookAhead(solver.prepare) if isinstance(solver, Preparing) else None

    def order(self, orders: Iterable[Order]) -> None:
        running = {order.key for order in self._running.values()}
        for order in orders:
            if order.key in running or order.key in self._ended or (self.store and self.store.has(order)):
                continue
            self._waiting[order.key] = order
        while self.workers and self._waiting:
            order = self._waiting.pop(next(iter(self._waiting)))
            self._running[self.workers.submit(fulfil, order)] = order

    def withdraw(self, is_final: bool = False) -> None:
        """Withdraw all orders that have not been started, and store the runs that have ended.

        Some executors, such as Dask's, never say that a call has started, and cancel it all the same. Their
        calls are left to go on, unless this `is_final`.
        """
        self._waiting = {}
        if self.ahead:
            self.ahead.cancel()
        for future in [
            own for own in self._running if own.done() and not (own.cancelled() or own.exception())
        ]:
            with suppress(NiromError) if is_final else nullcontext():  # it would hide what ended the fit
                self._put_away(self._running.pop(future), future.result(), None)
        if is_final or (self.workers and self.workers.own) or any(own.running() for own in self._running):
            self._running = {future: order for future, order in self._running.items() if not future.cancel()}

    def collect(self, order: Order) -> Delivery:
        if order.key not in self._ended and self.store and (found := self.store.find(order)):
            self.reused += 1
            return found
        if order.key in self._ended:
            return self._ended.pop(order.key)()
        self.order([order])
        if self._postponing and self.store:
            raise RunsWanted(list(self._waiting.values()), self.store.fit)
        if not self.workers:
            del self._waiting[order.key]
            return self._stored(order, self._made_here(order))
        while order.key not in self._ended:
            wait_for_any(self._running)
            self._harvest(self.workers, order)
        return self._ended.pop(order.key)()

    def preview(self, orders: Sequence[Order]) -> list[Delivery]:
        """Return some runs, and keep them for whoever collects them next."""
        self.order(orders)
        deliveries = [self.collect(order) for order in orders]
        for order, delivery in zip(orders, deliveries, strict=True):
            self._ended[order.key] = partial(copy, delivery)
        return deliveries

    def _made_here(self, order: Order) -> Delivery:
        if self.ahead:
            try:
                self.ahead.finish(order.mu, next((own.mu for own in self._waiting.values()), None))
            except FailedCallError as error:
                return Delivery.failed(error)
        return fulfil(self.problem, order, borrows=True)

    def _stored(self, order: Order, delivery: Delivery) -> Delivery:
        if self.store:
            self.store.keep(order, delivery)
        return delivery

    def _harvest(self, workers: Workers, wanted: Order) -> None:
        """Put away every run that has ended. If a worker of ours crashed, `wanted` is tried alone."""
        ended = [future for future in self._running if future.done()]
        if self._scratch:
            self._scratch.look()
        crashed = [f for f in ended if workers.own and isinstance(f.exception(), BrokenExecutor)]
        for future in (future for future in ended if future not in crashed):
            order = self._running.pop(future)
            self._put_away(order, result_of(future), wanted)
        if not crashed:
            return
        lost, self._running = [order for order in self._running.values() if order.key != wanted.key], {}
        workers.stop()
        if wanted.key not in self._ended:
            wait_for_any([alone := workers.submit(fulfil, wanted)])
            if isinstance(alone.exception(), BrokenExecutor):
                workers.stop()
                place = describe(self.problem.box.named(wanted.mu))
                delivery = Delivery.failed(FailedCallError(f"The simulator crashed its process for {place}."))
            else:
                delivery = result_of(alone)
            self._put_away(wanted, delivery, wanted)
        self.order(lost)

    def _put_away(self, order: Order, delivery: Delivery, wanted: Order | None) -> None:
        self._stored(order, delivery)
        if (wanted and order.key == wanted.key) or delivery.failure:
            self._ended[order.key] = lambda: delivery
            return
        load = self.shelf.keep(delivery.states, self.store.loader(order) if self.store else None)
        bare = replace(delivery, states=np.empty((0, 0)))
        self._ended[order.key] = lambda: replace(bare, states=load())
