"""An FMU as the full model, simulated by FMPy."""

import atexit
import os
import shutil
from collections.abc import Mapping, Sequence
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.extras import needed
from nirom._util.files import PathLike
from nirom.declarations import RESERVED_NAMES
from nirom.errors import InputError, unknown, warn
from nirom.inputs.waveforms import Drive
from nirom.io.dependencies import digest_of
from nirom.io.templates import values_of
from nirom.parameters import Box
from nirom.solvers import Solver

PURPOSE = "Running an FMU"
RELATIVE_TOLERANCE = 1e-8  # of the FMU's own solver, or of CVODE
STEPS = 200  # of communication over the interval: the fewest, which are doubled as the times need
DRIVEN_STEPS, MOST_STEPS = 3200, 25_600
_REALS = ("Real", "Float64", "Float32")


class FMU(Solver):
    """A functional mock-up unit, for `Problem(solve=FMU(...), parameters=..., inputs=...)`.

    The problem's parameters and inputs are the FMU's variables of those names, and all others keep their
    start values. The FMU gives their units, and its default experiment gives `t_final` if the problem has
    none. A steady problem takes the values at the end of that experiment.

    Args:
        file: the .fmu file, of FMI 1, 2 or 3, for co-simulation or model exchange.
        outputs: the real variables to learn; by default all its outputs. Each is a field and an output.
        step: the communication step, for co-simulation. By default it divides the interval into 200 steps or
            more, and into 3200 or more under inputs. Without it, model exchange is preferred.

    Raises:
        NiromError: if the file is no FMU, or lacks one of those variables.
    """

    def __init__(
        self, file: PathLike, outputs: Sequence[str] | None = None, *, step: float | None = None
    ) -> None:
        self._file = Path(file).resolve()
        self._step = None if step is None else checks.positive("step", step)
        declared = [
            name
            for name, own in self._variables.items()
            if own.causality == "output" and name not in RESERVED_NAMES
        ]
        reals = [name for name, own in self._variables.items() if own.type in _REALS and not own.dimensions]
        self._outputs = (
            [name for name in declared if name in reals]
            if outputs is None
            else [outputs]
            if isinstance(outputs, str)
            else list(outputs)
        )
        for name in self._outputs:
            if name not in reals:
                raise unknown(f"real variable of {self._file.name}", name, reals[:200])
        if not self._outputs:
            raise InputError(f"{file} has no real outputs. Name the variables to learn as `outputs`.")
        if outputs is None and (others := [name for name in declared if name not in reals]):
            warn(f"{file}: its outputs {', '.join(others)} are not single real numbers, and are left out.")
        self._box, self._inputs, self._steady = Box.empty(), Box.empty(), False

    def __repr__(self) -> str:
        return f"FMU({str(self._file)!r}, {self._outputs})"

    @property
    def _unpacked(self) -> tuple[str, Any]:
        return _unpacked(self._file, digest_of([self._file]), os.getpid())

    @property
    def _variables(self) -> dict[str, Any]:
        return {own.name: own for own in self._unpacked[1].modelVariables}

    @property
    def _experiment(self) -> tuple[float, float | None]:
        own = self._unpacked[1].defaultExperiment
        return float(own and own.startTime or 0), float(
            own.stopTime
        ) if own and own.stopTime is not None else None

    def identity(self) -> bytes:
        """Return what decides the results, beside the parameters and the inputs."""
        return repr((self._outputs, self._step)).encode() + digest_of([self._file])

    def attached(self, box: Box, inputs: Box, steady: bool) -> Self:
        variables = self._variables
        settable = [
            name for name, own in variables.items() if own.start is not None and own.variability != "constant"
        ]
        signals = [name for name, own in variables.items() if own.causality == "input" and own.type in _REALS]
        for kind, names, known in (("parameter", box.names, settable), ("input", inputs.names, signals)):
            for name in names:
                if name not in known:
                    raise unknown(f"{kind} of {self._file.name}", name, known[:200])
        for name, whole in zip(box.names, box.whole | ~box.free, strict=True):
            if variables[name].type not in _REALS and not whole:
                raise InputError(
                    f"{name!r} is of the type {variables[name].type}. Make it an integer or a choice."
                )
            for text in box.choices.get(name, ()):
                _start_value(variables[name], text)
        twin = copy(self)
        twin._box, twin._inputs, twin._steady = box, inputs, steady
        return twin

    def interval_is(self, t_initial: float, t_final: float) -> None:
        self._interval = t_initial, t_final

    @property
    def defaults(self) -> Mapping[str, Any]:
        variables, (start, stop) = self._variables, self._experiment
        own = [variables[name] for name in (*self._outputs, *self._box.names, *self._inputs.names)]
        units = {
            each.name: text for each in own if (text := each.unit or getattr(each.declaredType, "unit", None))
        }
        found: dict[str, Any] = {"units": units, "outputs": {name: {"mean": name} for name in self._outputs}}
        if not self._steady:
            units["time"] = next(
                (own.unit for own in variables.values() if own.causality == "independent" and own.unit), "s"
            )
            found |= {} if stop is None else {"t_initial": start, "t_final": stop}
        return found

    def __call__(self, mu: Array, times: Array | None = None, drive: Drive | None = None) -> dict[str, Any]:
        """Return each output at the `times`, or at the end of a steady run."""
        (folder, description), variables = self._unpacked, self._variables
        start, stop = self._interval if times is not None else self._experiment
        wanted = np.array([start + 1 if stop is None else stop]) if times is None else times
        span = (stop or 0) - start if times is not None else wanted[0] - start
        steps = DRIVEN_STEPS if drive else STEPS
        while (
            steps < MOST_STEPS
            and np.abs((shares := (wanted - start) / span * steps) - shares.round()).max() > 1e-6
        ):
            steps *= 2
        signals, by_cvode = (
            None,
            bool(description.modelExchange and not (self._step and description.coSimulation)),
        )
        if drive:
            rows, values = drive.table(np.linspace(start, max(wanted[-1], start + span), steps + 1))
            if not by_cvode:  # the FMU holds its inputs over a step, so they are those of its middle
                values[:-1] = (values[:-1] + values[1:]) / 2
            columns = np.dtype([(name, float) for name in ("time", *self._inputs.names)])
            signals = np.column_stack([rows, values]).view(columns)[:, 0]
        result = needed("fmpy", PURPOSE).simulate_fmu(
            folder,
            validate=False,
            fmi_type="ModelExchange" if by_cvode else "CoSimulation",
            model_description=description,
            start_time=start,
            stop_time=max(wanted[-1], start + span),
            output_interval=self._step or span / steps,
            relative_tolerance=RELATIVE_TOLERANCE,
            start_values={
                name: _start_value(variables[name], own) for name, own in values_of(self._box, mu).items()
            },
            input=signals,
            output=self._outputs,
        )
        if (end := result["time"][-1]) < wanted[-1] - 1e-6 * span:
            raise RuntimeError(f"the FMU stopped at t = {end:g}")
        found = {name: np.interp(wanted, result["time"], result[name]) for name in self._outputs}
        return found if times is not None else {name: own[0] for name, own in found.items()}


def _start_value(variable: Any, value: Any) -> Any:
    """Return a parameter as FMPy takes it. A choice is a string, an item of an enumeration, or a number."""
    if variable.type == "String":
        return str(value)
    if not isinstance(value, str):
        return value if variable.type in _REALS else int(value)
    items = {own.name: int(own.value) for own in getattr(variable.declaredType, "items", ())}
    items |= {"false": 0, "true": 1} if variable.type == "Boolean" else {}
    try:
        return items[value] if items else float(value) if variable.type in _REALS else int(value)
    except (KeyError, ValueError):
        raise unknown(f"value of {variable.name}", value, items or ["numbers"]) from None


@lru_cache(maxsize=8)
def _unpacked(file: Path, digest: bytes, process: int) -> tuple[str, Any]:
    """Return the folder of an FMU's files, which this process removes as it ends, and its description."""
    fmpy = needed("fmpy", PURPOSE)
    try:
        atexit.register(shutil.rmtree, folder := fmpy.extract(file), True)
        return folder, fmpy.read_model_description(folder, validate=False)
    except Exception as error:  # FMPy raises plain exceptions
        raise InputError(f"Cannot read {file} as an FMU: {error}. Export it again.") from None
