"""What a surrogate consists of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import InputError
from nirom.geometry.labelled import BARE, Geometry, Part, evenly
from nirom.models.arrays import array, require, settle, within
from nirom.models.audit import Audit
from nirom.models.dynamics import Dynamics
from nirom.models.error_bars import ErrorModel, Spread
from nirom.models.extremes import Peak
from nirom.models.history import Round
from nirom.models.interpolant import Interpolant
from nirom.models.local_bases import STRIP, LocalBases
from nirom.models.probes import ProbedCells, probed
from nirom.models.record import Record
from nirom.models.starts import Starts
from nirom.models.steady import SteadyModel
from nirom.models.trust import Coverage, Dips, Failures, OwnTimes
from nirom.parameters import Box

Transient = Dynamics | Interpolant  # the two ways from parameters to a reduced path
Reduced = Transient | SteadyModel


def learned(reduced: Reduced) -> Dynamics:
    """Return a model that the caller knows to be learned dynamics, with that type."""
    assert isinstance(reduced, Dynamics)
    return reduced


@dataclass(frozen=True, eq=False)
class Contents:
    """x ~ reference + vectors r, where r follows `dynamics`; outputs are output_offset + output_matrix r."""

    dynamics: Reduced
    box: Box
    record: Record
    output_names: tuple[str, ...]
    reference: Array = array("dof", "state at which the reduced state is zero")
    vectors: Array = array("dof mode", "basis vectors")
    output_offset: Array = array("quantity", "each output at the reference state")
    output_matrix: Array = array("quantity mode", "each output of each basis vector")
    history: tuple[Round, ...] = ()  # of the search, if there was one
    failures: Failures = Failures()
    absent: Indices = array("absent", "unknowns that the simulator masks", np.int64, optional=True)
    field_names: tuple[str, ...] = ()
    field_of: Indices = array(
        "member", "number of each unknown's field, if there are any", np.int64, optional=True
    )
    dips: Dips | None = None  # only if some runs of the box dip too deep
    coverage: Coverage | None = None  # only if stored runs are all that it was made from
    inputs: Box = Box.empty()
    geometry: Geometry = BARE
    audit: Audit = Audit()
    peaks: tuple[Peak, ...] = ()  # of the outputs that are extremes, whose rows above are zero
    probes: tuple[ProbedCells, ...] = ()  # of those that stay in place while the shape varies; likewise
    own_times: OwnTimes | None = None  # only if the solver chose the times of its results
    error_model: ErrorModel | None = None  # these two are lacking in a model of an earlier release
    spread: Spread | None = None
    local: LocalBases | None = None  # the same vectors again, in a form that lifts faster
    starts: Starts | None = None  # only of dynamics whose runs vouch for other starts than their own

    def __post_init__(self) -> None:
        settle(self, mode=self.dynamics.modes, quantity=len(self.output_names))
        require(self.box.size == self.dynamics.parameters, "the parameters and the operators differ in size")
        ranges = self.dynamics.encoding.input_ranges if isinstance(self.dynamics, Dynamics) else np.empty(0)
        require(ranges.tolist() == list(map(list, self.inputs.ranges().values())), "the inputs differ")
        members = self.field_of.size == self.reference.size * bool(self.field_names)
        require(
            members and within(self.field_of, 0, len(self.field_names)), "the fields and the unknowns differ"
        )
        require(within(self.absent, 0, self.reference.size), "absent points outside the unknowns")
        require(self.failures.failed.shape[1] in (0, self.box.size), "the failures have other parameters")
        require(not self.dips or self.dips.gauges.shape[2] == self.dynamics.modes + 1, "the gauges differ")
        require(not self.coverage or self.coverage.covering.shape[1] == self.box.axes, "the coverage differs")
        dof = self.reference.size
        require(
            all(part.unknowns.stop <= dof for part in self.geometry.arrays), "a field ends past the unknowns"
        )
        require(
            not self.geometry.whole or self.geometry.whole.size == dof, "the grid and the unknowns differ"
        )
        if own := self.local:
            sizes = len(own.region_of), len(own.mixing)
            require(sizes == (-(-dof // STRIP), self.dynamics.modes), "the local bases are of another model")
        if starts := self.starts:
            fits = isinstance(self.dynamics, Dynamics) and len(starts.centre) == self.dynamics.states
            fits &= len(starts.tie) in (0, self.dynamics.modes)
            require(
                fits and len(starts.errors) in (0, len(self.field_names) or 1),
                "the starts are of another model",
            )
        self.audit.require_fit(self.box.size, self.inputs.size, len(self.output_names), dof)
        for peak in self.peaks:
            known = 0 <= peak.output < len(self.output_names) and not (peak.over_time and self.steady)
            require(known and len(peak.rows) == self.dynamics.modes, "an extreme is of another model")
        for probe in self.probes:
            known = 0 <= probe.output < len(self.output_names)
            require(known and len(probe.table) == 1 + self.dynamics.modes, "a probe is of another model")
        components = {name for own in self.geometry.components.values() for name in own}
        require(components <= set(self.output_names), "a probe lacks components")
        require(not self.own_times or (self.error_model and not self.steady), "it has times of another model")
        require(bool(self.error_model) == bool(self.spread), "its error bars are not whole")
        if self.error_model and self.spread:
            self.error_model.require_fit(self.box.size, self.box.axes)
            self.spread.require_fit((len(self.field_names) or 1) + len(self.output_names), dof, self.box.axes)

    @property
    def steady(self) -> bool:
        return isinstance(self.dynamics, SteadyModel)

    @property
    def needs_start(self) -> bool:
        """Whether its own start, which is that of its first run, stands for no other parameters."""
        return bool(self.starts and self.starts.vary and self.box.axes)

    def transient(self, wanted: str = "time") -> Transient:
        """Return the model if it has time. Otherwise raise an error that says it has no `wanted`."""
        if isinstance(self.dynamics, SteadyModel):
            raise InputError(
                f"This model is steady, so it has no {wanted}. Use predict(mu) for its state, or sweep(mu) "
                "for its outputs. The property `steady` tells such a model from a transient one."
            )
        return self.dynamics

    def usual_times(self, count: int) -> Array:
        """Return the solver's own times, if it chose them; or else so many even ones over the interval."""
        model = self.transient()
        return self.own_times.times if self.own_times else np.linspace(model.t_initial, model.t_final, count)

    def outputs(self, reduced: Array) -> dict[str, Array]:
        """Return each output (...) by name, of reduced states (..., mode).

        An extreme over time is that of each state by itself.
        """
        rows = zip(self.output_names, self.output_offset, self.output_matrix, strict=True)
        found = {name: offset + reduced @ weights for name, offset, weights in rows}
        if self.probes:
            found |= {self.output_names[k]: own for k, own in probed(self.probes, reduced, np.nan).items()}
        return found | {self.output_names[peak.output]: peak.at(reduced) for peak in self.peaks}

    def outputs_so_far(self, path: Array) -> dict[str, Array]:
        """Return each output (time,) of one `path` (time, mode). An extreme over time is that so far."""
        found = self.outputs(path)
        return found | {
            name: own.sign * np.maximum.accumulate(own.sign * found[name])
            for name, own in self.run_peaks.items()
        }

    @cached_property
    def magnitudes(self) -> Array:
        """About the size (dof,) of each unknown, for a reduced state of size 1."""
        return np.abs(self.reference) + np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))

    @cached_property
    def run_peaks(self) -> dict[str, Peak]:
        """By name, the outputs that are one number for a whole run."""
        return {self.output_names[peak.output]: peak for peak in self.peaks if peak.over_time}

    @property
    def shown(self) -> tuple[Part, ...]:
        """The arrays to draw or to export. Without a geometry, each field lies along its unknowns."""
        if self.geometry.arrays or not self.field_names:
            return self.geometry.shown(self.reference.size)
        parts = []
        for k, name in enumerate(self.field_names):
            if not (numbers := np.flatnonzero(self.field_of == k)).size or not (spaced := evenly(numbers)):
                return self.geometry.shown(self.reference.size)
            own = numbers.shape * (len(numbers) > 1)
            parts.append(Part(name, (f"unknown of {name}",) * len(own), own, *spaced))
        return tuple(parts)

    def parts_named(self, fields: Sequence[str]) -> Sequence[Part]:
        """Return the arrays of these names that can be shown, or all of them for no name."""
        parts = dict.fromkeys((*self.geometry.parts, *self.shown))
        return [part for part in parts if part.name in fields] or self.shown

    @property
    def sizes(self) -> str:
        """The numbers of unknowns and of modes, as text."""
        counts = {"unknown": self.reference.size, "mode": self.dynamics.modes}
        return " on ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())

    @property
    def title(self) -> str:
        kind = "steady surrogate" if self.steady else "surrogate"
        return f"nirom {kind}: {self.sizes}"

    def summary(self) -> str:
        return "\n".join([self.title, *(f"  {name:<17}{text}" for name, text in self.facts().items())])

    def facts(self) -> dict[str, str]:
        """Return the lines of the summary, by their headings."""
        dynamics, record = self.dynamics, self.record
        lines = {
            **({"arrays": self.geometry.describe()} if self.geometry.arrays else {}),
            "parameters": str(self.box),
            **({"inputs": str(self.inputs)} if self.inputs.size else {}),
            **({} if isinstance(dynamics, SteadyModel) else {"time": _interval(dynamics)}),
            "outputs": ", ".join(self.output_names) or "none",
            "model": f"{record.model}: {dynamics.describe()}",
        }
        if own := self.own_times:
            between = (
                "hold" if own.error_at(np.linspace(own.times[0], own.times[-1], 201)) <= 1 else "may be wrong"
            )
            lines["time"] += f", checked at the solver's {len(own.times)} times; those between {between}"
        if (starts := self.starts) and starts.window:
            lines["start"] = (
                "that of the first run, unless it is given" if starts.vary else "that of the runs"
            )
            lines["start"] += f"; the last {starts.window:.3g} of a history tell another"
        if self.local:
            ranks = self.local.ranks[self.local.region_of]
            lines["local bases"] = (
                f"{len(self.local.ranks)} regions, with {ranks.mean():.0f} modes to an unknown"
            )
        if self.geometry.moves:
            lines["shape"] = "depends on the parameters"
        if record.samples:
            lines["samples"] = f"{record.samples} ({record.sampling}), {record.dropped_samples} dropped"
        if self.coverage:
            lines["stored runs"] = f"{record.stored_runs}; parameters far from them are not trusted"
        if self.absent.size:
            lines["masked"] = f"{self.absent.size} unknowns, which are NaN"
        if record.failures:
            lines["simulator failed"] = f"at {record.failed_places()}; runs near there are not trusted"
        if record.validation:
            lines["validation error"] = record.validation
        if record.tolerance > 0:
            missed = "NOT assured, and missed" if record.is_missed else "NOT assured"
            verdict = f"{missed}; the limit is the {record.limit}" if record.limit else "met"
            lines["tolerance"] = f"{record.asked}: {verdict}"
        if record.errors and (len(record.errors) > 1 or record.absolute_tolerances):
            lines["worst errors"] = self._worst_errors()
        if record.noisy:
            lines["solver's noise"] = f"limits how well the variation of {', '.join(record.noisy)} is known"
        if record.validation_runs:
            lines["evidence"] = record.evidence
        if record.trusted_share < 1:
            lines["trusted"] = f"in {record.trusted_part} of the box, by its estimated error"
        if record.limit and record.suggested_runs:
            lines["run next at"] = record.suggested_places()
        if record.stored_runs and not record.full_runs:
            lines["cost"] = (
                f"{record.fit_seconds:.1f} s; one query takes {record.online_seconds * 1e6:.0f} us"
            )
        elif record.fit_seconds > 0:
            lines["cost"] = f"{record.fit_seconds:.1f} s, with {record.full_runs} full runs"
            lines["one query"] = (
                f"{record.online_seconds * 1e6:.0f} us, against {record.full_seconds:.3g} s in full"
            )
            pays = math.isfinite(record.break_even)
            lines["pays for itself"] = f"after {math.ceil(record.break_even)} queries" if pays else "never"
        if record.timed_uncompiled:
            lines["note"] = "that query was timed before its code was compiled; later ones are far quicker"
        return lines

    def _worst_errors(self, most: int = 8) -> str:
        texts = []
        for name, own in list(self.record.errors.items())[:most]:
            amount = f"{own.get('largest', 0):.2g} {self.geometry.units.get(name, '')}".strip()
            texts.append(f"{name} {own['relative']:.1e}" + f" (at most {amount})" * ("largest" in own))
        return ", ".join(texts) + ", and more" * (len(self.record.errors) > most)


def _interval(model: Transient) -> str:
    """Describe the trained interval, and whether the model depends on the time."""
    text = f"{model.t_initial:g}...{model.t_final:g}"
    if isinstance(model, Dynamics):
        kind = f"map of {model.map_steps} steps" if model.map_steps else "velocity"
        text += f"; the {kind} {'depends' if model.timed else 'does not depend'} on it"
        text += ", so it may run on" if model.onward else ""
    return text
