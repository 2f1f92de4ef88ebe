"""A surrogate that is advanced step by step, as in a control loop."""

import math
from numbers import Real
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import DivergenceError, InputError, unknown, warn
from nirom.models.contents import Contents
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.probes import probed
from nirom.runtime import advancing
from nirom.runtime.engine import Engine
from nirom.runtime.interpolation import runner_for
from nirom.runtime.lifting import Lifter
from nirom.runtime.path import DIVERGED_AT, REPORT_SIZE, STRAY, STRAY_SLACK
from nirom.runtime.readout import ReadoutRunner
from nirom.runtime.scheduling import MOST_SPANS, Runner
from nirom.runtime.starting import Start


class Stepper:
    """One run of a surrogate that is advanced step by step, made by `Surrogate.stepper`.

    It starts at `t_initial`, or at the end of a history. It can be copied and pickled, and then goes on from
    where it stood.
    """

    def __init__(
        self, contents: Contents, runner: Runner, mu: Array, untrusted: bool, start: Start | None = None
    ) -> None:
        self._start, self._origin = start, start.time if start else contents.transient().t_initial
        self._contents, self._runner, self._mu, self._untrusted = contents, runner, mu, untrusted
        self._names, self._places = contents.output_names, {n: k for k, n in enumerate(contents.inputs.names)}
        engine = runner.engine if isinstance(runner, ReadoutRunner) else runner
        self._block = None
        self._direct = isinstance(runner, Engine) and not (contents.peaks or contents.probes)
        self._run_peaks = contents.run_peaks
        self._numbered = tuple(enumerate(self._names))
        self._latest = contents.transient().span * (1 + 1e-9)
        if isinstance(engine, Engine):
            matrix = contents.output_matrix[:, : engine.modes]
            self._block = advancing.Block(engine, contents.output_offset, matrix)
        self._lifter: Lifter | None = None
        self.reset()

    def reset(self) -> None:
        """Go back to its start, and forget the inputs that were given."""
        state = self._start.states[0] if self._start else None
        memory = self._block.new(self._mu, state) if self._block else np.zeros(advancing.REPORT + REPORT_SIZE)
        self._take(memory, False, {})

    def copy(self) -> "Stepper":
        """Return another stepper that stands where this one does, and goes on independently of it."""
        twin = object.__new__(Stepper)
        vars(twin).update(vars(self))
        twin._take(self._memory, self._strayed, self._so_far)
        return twin

    __copy__ = copy

    def __reduce__(self) -> tuple:
        return _restored, (
            self._contents,
            self._mu,
            self._untrusted,
            self._memory,
            self._strayed,
            self._so_far,
            self._start,
        )

    def _take(self, memory: Array, strayed: bool, so_far: dict[str, float]) -> None:
        """`so_far` holds the extremes over time, up to the last step."""
        block, self._strayed, self._so_far = self._block, strayed, so_far
        self._memory = memory = block.copied(memory) if block else memory.copy()
        self._advance: Any = advancing.compiled() if block else self._pass_time
        self._place = memory.ctypes.data
        self._asked: Any = None
        if block:
            self._asked = block.piece(memory, advancing.ASKED, len(self._places)).data
            self._outputs: Any = block.piece(memory, advancing.OUTPUTS, len(self._names)).data

    def advance(self, dt: float, inputs: Any = None) -> dict[str, float]:
        """Advance the run by `dt`, with the `inputs` held constant meanwhile.

        Args:
            dt: The length of the step, at least 0. It need not be short, or the same each time.
            inputs: One number for each input, by name or as a sequence (input,). The first call needs them
                all. After that, one that is left out keeps its last value.

        Returns:
            The value of each output at the end of the step, by name. An extreme over time is that so far.

        Raises:
            DivergenceError: If the run blows up.
        """
        try:
            if inputs is not None:
                asked, places = self._asked, self._places
                for name in inputs:
                    asked[places[name]] = inputs[name]
        except (LookupError, TypeError, ValueError, AttributeError):
            return self.advance(dt, self._named(inputs))
        dt = dt if type(dt) is float else self._step(dt)
        outcome = self._in_short_steps(dt) if self._run_peaks else self._advance(self._place, dt)
        if outcome:
            self._report(outcome, dt)
        if self._direct:
            outputs, values = {}, self._outputs
            for k, name in self._numbered:
                outputs[name] = values[k]
            return outputs
        return self.outputs

    @property
    def time(self) -> float:
        """The time that the run has reached."""
        return float(self._origin + self._memory[advancing.TIME])

    @property
    def reduced(self) -> Array:
        """The present reduced state (mode,). Modes that answer at once do so to the last inputs."""
        block, runner, memory = self._block, self._runner, self._memory
        if not block:
            schedule = runner.schedule("auto", None, np.array([self.time]))
            return runner.run_one(self._mu, schedule)[0][0]
        if not isinstance(runner, ReadoutRunner):
            return block.piece(memory, advancing.REDUCED, runner.modes).copy()
        states = block.piece(memory, advancing.REDUCED, runner.engine.modes)
        u = block.piece(memory, advancing.APPLIED, len(self._places))
        u = np.where(np.isnan(u), self._contents.inputs.rest, u)
        return runner.completed(states[None], u[None], self._mu[None])[0]

    @property
    def outputs(self) -> dict[str, float]:
        """The value of each output at the present time, by name."""
        contents, reduced = self._contents, self.reduced
        values = contents.output_offset + contents.output_matrix @ reduced
        for number, value in probed(contents.probes, reduced, np.nan).items():
            values[number] = value
        for peak in contents.peaks:
            now = peak.at(reduced)
            values[peak.output] = peak.over(np.array([now, self._so_far.get(self._names[peak.output], now)]))
        return dict(zip(self._names, values.tolist(), strict=True))

    @property
    def state(self) -> Array:
        """The flat full state (dof,) at the present time. Masked unknowns are NaN."""
        self._lifter = self._lifter or Lifter(self._contents, slice(None))
        return self._lifter.lift(self.reduced)

    @property
    def trusted(self) -> bool:
        """Whether the parameters are trusted, and the inputs, the time and the path have been so far."""
        return not (self._untrusted or self._strayed)

    def __repr__(self) -> str:
        return f"nirom stepper at t = {self.time:g}{'' if self.trusted else ', not trusted'}: {self.outputs}"

    def _in_short_steps(self, dt: float) -> int:
        """Advance as far as `dt`, and watch the extremes on the way as closely as a whole run does."""
        spans, outcome = dt / self._latest, 0
        count = math.ceil(DEFAULT_INTERVALS * min(spans, MOST_SPANS)) if spans > 0 else 1
        for _ in range(count):
            self._so_far = {name: value for name, value in self.outputs.items() if name in self._run_peaks}
            if (outcome := self._advance(self._place, dt / count) or outcome) not in (0, advancing.UNTRUSTED):
                break
        return outcome

    def _pass_time(self, place: int, dt: float) -> int:
        """Advance an interpolation, which has only its time to keep."""
        if not 0 <= dt < math.inf:
            return advancing.BAD_STEP
        self._memory[advancing.TIME] += dt
        return advancing.UNTRUSTED * bool(self._memory[advancing.TIME] > self._latest)

    def _forget_asked(self) -> None:
        if self._block:
            applied = self._block.piece(self._memory, advancing.APPLIED, len(self._places))
            np.asarray(self._asked)[:] = applied

    def _step(self, dt: Any) -> float:
        if isinstance(dt, bool) or not isinstance(dt, Real):
            self._forget_asked()
            raise InputError(f"dt must be a number, got {dt!r}.")
        return float(dt)

    def _named(self, inputs: Any) -> dict[str, float] | None:
        """Return the inputs as plain floats by name. Nothing is left of a call that is refused."""
        self._forget_asked()
        if not self._places:
            raise InputError("inputs were given, but this surrogate has none. Leave them out.")
        try:
            if not hasattr(inputs, "keys"):
                inputs = dict(zip(self._places, np.ravel(inputs), strict=True))
            named = {name: float(np.asarray(inputs[name]).item()) for name in inputs.keys()}  # noqa: SIM118
        except (TypeError, ValueError):
            raise InputError(
                f"A stepper takes one number for each of {', '.join(self._places)}; got {inputs!r}."
            ) from None
        for name in named:
            if name not in self._places:
                raise unknown("input", name, self._places)
        return named

    def _report(self, outcome: int, dt: float) -> None:
        report, contents = self._memory[advancing.REPORT :], self._contents
        if outcome == advancing.BAD_STEP:
            self._forget_asked()
            raise InputError(f"dt must be at least 0, and not millions of steps long; got {dt!r}.")
        if outcome == advancing.BAD_INPUTS:
            lacking = [name for name, k in self._places.items() if not math.isfinite(self._asked[k])]
            self._forget_asked()
            raise InputError(
                f"Give a finite value for {', '.join(lacking)}. The first call needs every input."
            )
        strayed, self._strayed = self._strayed, True
        if outcome == advancing.DIVERGED:
            when = float(self._origin + report[DIVERGED_AT])
            raise DivergenceError(
                "The surrogate", when, contents.box.named(self._mu), "Stay in the trained range."
            )
        if not strayed:
            why = "the path leaves the sampled region"
            if report[STRAY] > STRAY_SLACK:
                why = f"the inputs leave the trained range ({contents.inputs})"
            elif self._memory[advancing.TIME] > self._latest and not contents.transient().onward:
                why = "the time passes the trained t_final"
            warn(f"The stepper is not trusted from t = {self.time:.6g} on: {why}.")


def _restored(
    contents: Contents,
    mu: Array,
    untrusted: bool,
    memory: Array,
    strayed: bool,
    so_far: dict[str, float],
    start: Start | None = None,
) -> Stepper:
    stepper = Stepper(contents, runner_for(contents.transient()), mu, untrusted, start)
    stepper._take(memory, strayed, so_far)
    return stepper
