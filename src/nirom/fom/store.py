"""A folder that keeps every full run, so that no fit makes one twice. See docs/guides/slow-simulators.md."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom._util.files import replacing
from nirom.errors import FailedCallError, InputError, describe, warn
from nirom.fom.fingerprint import fingerprint
from nirom.fom.orders import Delivery, Order, fulfil
from nirom.fom.run_files import read_header, read_run, write_run
from nirom.fom.simulation import TOLERANCE
from nirom.problem import Problem

KIND = "nirom store"
FORMAT_VERSION = 1
LOOSER = 10  # a run serves an order that asks for steps up to so many times as exact
_DAMAGE = (OSError, ValueError, LookupError, AttributeError, TypeError, RuntimeError)


class Store:
    """Used by the fit whose settings have the digest `fit`.

    A fit is deterministic, so one that starts again orders the same runs, and finds them here.
    """

    def __init__(self, folder: Path, problem: Problem, fit: str) -> None:
        self.fit, self._folder, self._problem = fit, folder, problem
        self._index: dict[str, Any] = {}

    def open(self, alike: float, steps: int | None) -> None:
        """Check that its runs are this problem's, to a relative error of `alike`; and enter the fit."""
        problem, prints = self._problem, fingerprint(self._problem)
        interval = [0, 0] if problem.tells_times else [problem.t_initial, problem.t_final]
        facts: dict[str, Any] = {"parameters": list(problem.box.names), "interval": interval}
        facts["choices"] = {name: list(own) for name, own in problem.box.choices.items()}
        facts["inputs"] = list(problem.input_box.names)
        index = {
            "inputs": [],
            "choices": {},
            **(self._read_index() or {**facts, "fingerprint": {}, "volatile": [], "fits": []}),
        }
        if not index["fits"]:  # the index may have been lost
            index["fits"] = sorted({fit for _, fit in self._headers()} - {self.fit})
        for name, value in facts.items():
            if index[name] != value and any(self._headers()):
                raise self._foreign(f"it has the {name} {index[name]}, and this problem {value}")
        if _changes(index, prints):
            self._compare_a_run(alike, steps)
        fits = list(dict.fromkeys([*index["fits"], self.fit]))
        self._index = {**index, **facts, "fingerprint": prints, "fits": fits}
        self._write_index()  # like any writing, this also removes the partial files of killed fits

    def note_volatile(self) -> None:
        """Values that change while the problem runs, as a counter does, are not part of what it is."""
        if not self._index:
            return
        if fresh := _changes(self._index, fingerprint(self._problem)):
            self._index["volatile"] += fresh
            self._write_index()

    def close(self) -> None:
        """The fit has ended. Its failures may have had a passing cause, so the next one tries those again."""
        for path in self._folder.glob("failed_*.json"):
            path.unlink(missing_ok=True)

    @property
    def rank(self) -> int:
        """How many fits of other settings came first."""
        return self._index["fits"].index(self.fit)

    def earlier(self, accuracy: float) -> list[Order]:
        """The runs of those fits that lie in the box and are exact enough, in an order that never changes."""
        before, box = self._index["fits"][: self.rank], self._problem.box
        orders = (order for order, fit in self._headers() if fit in before) if before else ()
        exact = (order for order in orders if box.contains(order.mu) and order.accuracy <= LOOSER * accuracy)
        ranges = self._problem.input_box
        return [o for o in exact if not o.drive or ranges.contains(o.drive.table(o.times)[1]).all()]

    def has(self, order: Order) -> bool:
        with suppress(*_DAMAGE):
            return read_header(self._run(order))[0].accuracy <= LOOSER * order.accuracy
        return self._failure(order).exists()

    def find(self, order: Order) -> Delivery | None:
        if not self.has(order):
            return None
        path = self._run(order) if self._run(order).exists() else self._failure(order)
        try:
            if path.suffix == ".nc":
                return read_run(path)
            return Delivery.failed(FailedCallError(json.loads(path.read_bytes())["cause"]))
        except _DAMAGE as error:
            warn(f"{path} is damaged ({error}). It is put aside, and the run is made again if it is needed.")
            path.replace(path.with_suffix(".damaged"))
            return None

    def loader(self, order: Order) -> Callable[[], Array]:
        return lambda: read_run(self._run(order)).states

    def keep(self, order: Order, delivery: Delivery) -> None:
        if delivery.failure:
            _write_json(
                self._failure(order),
                {"mu": self._problem.box.named(order.mu), "cause": str(delivery.failure)},
            )
        else:
            write_run(self._run(order), self._problem.box.names, order, delivery, self.fit)
        self.note_volatile()

    def _run(self, order: Order) -> Path:
        return self._folder / f"run_{order.key}.nc"

    def _failure(self, order: Order) -> Path:
        return self._folder / f"failed_{order.key}.json"

    def _headers(self) -> Iterator[tuple[Order, str]]:
        for path in sorted(self._folder.glob("run_*.nc")):
            with suppress(*_DAMAGE):
                if self._run((header := read_header(path))[0]) == path:
                    yield header

    def _compare_a_run(self, alike: float, steps: int | None) -> None:
        """The code or its data differ, which may or may not matter. The most ordinary run tells."""
        problem, box = self._problem, self._problem.box

        def plainness(order: Order) -> float:
            return float(abs(abs(box.to_unit(order.mu) - 0.5) - 0.25).sum())

        end = math.inf if problem.tells_times else problem.t_final
        orders = [o for o, _ in self._headers() if not o.drive or o.times[-1] <= end]
        for order in orders:
            sizes = len(order.mu), len(order.drive.waveforms if order.drive else ())
            if sizes != (box.size, problem.input_box.size) or order.times[-1] > end:
                raise self._foreign("its runs have other parameters, inputs or times")
        for order in sorted(orders, key=plainness):
            if not (old := self.find(order)):
                continue
            new = fulfil(problem, replace(order, steps=steps, accuracy=order.accuracy or TOLERANCE))
            place = describe(box.named(order.mu))
            if new.failure:
                raise self._foreign(f"it has a run at {place}, where this one fails: {new.failure}")
            if new.states.shape != old.states.shape:
                raise self._foreign(
                    f"its runs have {old.states.shape[1]} unknowns, not {new.states.shape[1]}"
                )
            times, fields = order.times, dict[str, Any]()
            if own := new.solution:
                times, fields = own.times, own.packing.slices or {"state": slice(None)}
            before, now = (np.nan_to_num(side.states) if own else side.states for side in (old, new))
            apart = metrics.worst_field_error(before, now, times, fields or problem.field_indices)
            if not apart <= alike:
                raise self._foreign(f"at {place} this one differs from its run by {apart:.1e}")
            return

    def _foreign(self, sign: str) -> InputError:
        return InputError(
            f"The store {self._folder} is of another problem: {sign.rstrip('.')}. "
            "Name another folder, or delete that one if its runs are of no more use."
        )

    def _read_index(self) -> dict[str, Any] | None:
        path = self._folder / "store.json"
        if self._folder.is_file():
            raise InputError(f"store must be a folder, and {self._folder} is a file.")
        if not path.exists():
            return None
        newer = sound = False
        with suppress(*_DAMAGE, RecursionError):
            index = json.loads(path.read_bytes())
            newer = index["format_version"] > FORMAT_VERSION
            names = [*index["parameters"], *index["volatile"], *index["fits"], *index["fingerprint"].values()]
            sound = index["kind"] == KIND and index["interval"] and all(isinstance(x, str) for x in names)
        if newer:
            raise InputError(f"{path} has the newer format version {index['format_version']}. Upgrade nirom.")
        if not sound:
            raise InputError(
                f"{path} is damaged, or not nirom's. Delete it: the runs are then checked, and used."
            )
        return index

    def _write_index(self) -> None:
        _write_json(
            self._folder / "store.json", {**self._index, "kind": KIND, "format_version": FORMAT_VERSION}
        )


def _changes(index: dict[str, Any], prints: dict[str, str]) -> list[str]:
    """The paths, each with a dot at its end, that differ and do not lie within a volatile one."""
    paths = {f"{path}." for path, _ in index["fingerprint"].items() ^ prints.items()}
    return sorted(path for path in paths if not path.startswith(tuple(index["volatile"])))


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1), encoding="ascii")
