"""The description of a simulator: M x' = f(x, t; mu), or a steady one that gives x(mu)."""

import inspect
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from nirom._util import checks, metrics
from nirom._util.checks import Array, Indices
from nirom._util.masks import Mask
from nirom.declarations import (
    RESERVED_NAMES,
    by_name,
    checked_fields,
    checked_flag,
    checked_mass,
    filled,
)
from nirom.errors import FailedCallError, InputError, NiromError, SimulatorError, describe
from nirom.geometry.coordinates import Beside, Coordinate, coordinates_of
from nirom.geometry.labelled import BARE, Geometry
from nirom.geometry.meshes import Mesh
from nirom.geometry.packing import FLAT, Packing
from nirom.geometry.placing import clash, geometry_beside, geometry_of, with_units
from nirom.geometry.probes import components_of
from nirom.geometry.stencils import Probe
from nirom.inputs.waveforms import Drive
from nirom.outputs import Extreme, Function, Output, checked_outputs
from nirom.parameters import Box
from nirom.solvers import Solution, Solver, has_mesh

_DERIVED = ("mass_matrix", "field_indices", "geometry", "_outputs")  # from the size and the form of the state
_TRANSIENT = (
    "t_final",
    "t_initial",
    "velocity",
    "step",
    "steps",
    "jacobian",
    "breaks",
    "inputs",
    "initial_state",
)


class Remeshing(NamedTuple):
    """What a run lost on its way to the reference mesh: the relative error (field,) of each field. Beside
    that, its `outputs` (time, output) on its own mesh."""

    lost: Array
    outputs: Array


class StoredRun(NamedTuple):
    """A run that the user has made, in the problem's own unknowns."""

    mu: Array
    times: Array
    states: Array
    drive: Drive | None = None
    remeshing: Remeshing | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A simulator M x' = f(x, t; mu) on t_initial <= t <= t_final, for mu in a box; or a steady one.

    A steady problem has no time. It is `Problem(solve=solve, parameters=ranges, steady=True)`, and may also
    have `mass`, `fields`, `outputs`, `coordinates`, `mesh` and `units`.

    Every callable receives `mu` as an array in the order of `parameters`. A state x is a vector (dof,), an
    array of any shape, or a mapping of arrays by name; callables get it, and give it, as `initial_state` has
    it. Matrices and indices count its values in C order, field after field.

    Attributes:
        velocity: `f(x, t, mu)`. Needed unless `step` or `solve` is given.
        initial_state: a state, or a function of `mu` that returns one. Cells that it or `solve`
            masks are left out, and come back as NaN. A problem with only `solve` needs none.
        parameters: name -> (lower, upper), perhaps followed by "log", "linear" or "integer". A positive
            range of two decades or more is logarithmic by default. Equal ends fix a parameter. A list of
            names is a choice, whose index the functions find in `mu`.
        t_final: the end of the time interval. The results of a `Case` tell it, and so may an `FMU`.
        jacobian: `J(x, t, mu)` = df/dx, dense or sparse.
        mass: M, symmetric positive definite, dense or sparse; also the inner product of the basis.
        fields: name -> slice or indices, within one array. Each field is scaled, and its error measured,
            on its own.
        outputs: name -> weights like the state, for the linear output `weights @ x`; the index of one
            unknown; a probe `{"at": {"x": 0.5}, "field": "h"}`; `{"mean": "h"}`; `{"max": "h"}` or
            `{"min": "h"}`, which with `"over": "time"` is one number for a whole run; or a function
            `g(x, mu)` that returns one number. A probe on a vector field has its components.
        solve: `solve(mu, times)`, the simulator's own solver. It returns states with time as their first
            axis, and is enough by itself. That of a steady problem is `solve(mu)`, and returns one state,
            which may be a plain number. If the shape depends on `mu`, it returns that run's mesh beside its
            fields, as `{"mesh": (points, cells), "stress": stress}`. It may also be a `Case` or an `FMU`.
        step: `step(x, t, dt, mu)`, returning the state at `t + dt`, for codes that cannot export f.
        steps: how many calls of `step` span the interval. By default the count is doubled from 200
            until the solution stops changing.
        t_initial: the time of the initial state.
        breaks: the times at which the velocity jumps, or a function of `mu` that returns them. Steps end
            on them. They are needed for events shorter than 1/200 of the interval, and for those that move.
        inputs: name -> (lower, upper), for signals u(t) that are chosen after the fit. Then `velocity`,
            `jacobian` and `step` get the array u as one more argument, and `solve` gets the function
            u(t). Such a problem needs no `parameters`.
        coordinates: name -> positions, for the axes of a grid in their order.
        mesh: a file such as "part.vtu", a PyVista mesh, or (points, cells), with values on points or cells.
        units: name -> text, for "state", "time", or any field, coordinate, output, input or parameter.
        steady: whether the problem has no time. Within nirom, a run is then one snapshot at the time 0,
            which is both `t_initial` and `t_final`.
    """

    velocity: Callable[..., Any] | None = None
    initial_state: Any = None
    parameters: Any = None
    t_final: Any = None
    jacobian: Callable[..., Any] | None = None
    mass: Any = None
    fields: Mapping[str, Any] | None = None
    outputs: Mapping[str, Any] | None = None
    solve: Callable[..., Any] | None = None
    step: Callable[..., Any] | None = None
    steps: int | None = None
    t_initial: Any = 0.0
    breaks: Any = None
    inputs: Mapping[str, Any] | None = None
    coordinates: Mapping[str, Any] | None = None
    mesh: Any = None
    units: Mapping[str, str] | None = None
    steady: bool = False

    def __post_init__(self) -> None:
        for name in ("velocity", "jacobian", "solve", "step"):
            value = getattr(self, name)
            if value is not None and not callable(value):
                raise InputError(f"{name} must be a function, got {type(value).__name__}.")
        vars(self)["steady"] = checked_flag("steady", self.steady)
        if isinstance(self.solve, Solver):
            self._attach(self.solve)
        if self.steady:
            self._check_steady()
        else:
            self._check_transient()
        self.breaks_at(self.box.centre)
        by_name("fields", self.fields), by_name("outputs", self.outputs), self._space
        for name, given in by_name("outputs", self.outputs).items():
            if self.steady and isinstance(given, Mapping) and isinstance(given.get("over"), str):
                raise InputError(f"Output {name!r}: a steady problem has no time. Leave out `over`.")
            if callable(given) and not _accepts(given, 2):
                raise InputError(f"Output {name!r} is called as g(state, mu), so it needs two arguments.")
        for name in self.input_box.names:
            if name in (*RESERVED_NAMES, *self.box.names, *(self.outputs or ())):
                raise InputError(
                    f"An input cannot be called {name!r}: a parameter, an output or predictions use that "
                    "name. Rename it."
                )
        if self.initial_state is not None:
            start = self._given_start(self.box.centre)
            vars(self)["packing"] = Packing.of(start)
            self.note_size(self._packed(start).size)

    def _attach(self, solver: Solver) -> None:
        """Tell the solver the names, and take from it what the user has left open."""
        if not (self.runs_only and self.initial_state is None):
            raise InputError(
                f"A {type(solver).__name__} makes whole runs. Leave out velocity, step and initial_state."
            )
        vars(self)["solve"] = solver = solver.attached(self.box, self.input_box, self.steady)
        known = dict(solver.defaults)
        if "units" in known and not isinstance(self.units, str):
            vars(self)["units"] = {**known.pop("units"), **by_name("units", self.units)}
        if self.t_final is not None or self.t_initial != 0:
            known.pop("t_initial", None)
        vars(self).update(
            {key: own for key, own in known.items() if key == "t_initial" or getattr(self, key) is None}
        )

    def _check_transient(self) -> None:
        self._require_evidence()
        if self.initial_state is None and not self.runs_only:
            raise InputError("A problem needs initial_state: an array, or a function of mu.")
        if self.t_final is None and self.tells_times:
            vars(self)["t_initial"] = checks.finite("t_initial", self.t_initial)
            return
        if self.t_final is None:
            raise InputError(
                "t_final must be a finite number, got None. Give the end of the time interval; or, if the "
                "problem has no time, give steady=True and a solve(mu) that returns one state."
            )
        for name in ("t_initial", "t_final"):
            vars(self)[name] = checks.finite(name, getattr(self, name))
        if self.t_final <= self.t_initial:
            raise InputError(f"t_final must be above t_initial = {self.t_initial:g}, got {self.t_final:g}.")
        if isinstance(self.solve, Solver):
            self.solve.interval_is(self.t_initial, self.t_final)
        if self.steps is not None:
            checks.count("steps", self.steps, checks.MAX_STEPS)
        if (
            self.solve
            and not (_accepts(self.solve, 2) or _accepts(self.solve, 3))
            and _accepts(self.solve, 1)
        ):
            raise InputError(
                "solve takes one argument, but a problem with a t_final calls solve(mu, times). If the "
                "problem has no time, give steady=True in place of t_final."
            )

    def _check_steady(self) -> None:
        """Refuse all that needs time. An interval of 0...0 passes, as `dataclasses.replace` hands it on."""
        for name in _TRANSIENT:
            value = getattr(self, name)
            if value is not None and not (name.startswith("t_") and isinstance(value, Real) and value == 0):
                raise InputError(
                    f"A steady problem takes no {name}: it has no time, and solve(mu) gives its state. "
                    f"Leave out {name}, or else steady=True."
                )
        vars(self).update(t_initial=0.0, t_final=0.0)
        self._require_evidence()
        if self.solve and not _accepts(self.solve, 1):
            raise InputError(
                "A steady problem calls solve(mu) with one argument, the array of parameters, which this "
                "solve does not accept. For a solve(mu, times), give t_final in place of steady=True."
            )

    def _require_evidence(self) -> None:
        if self.runs_only and self.solve is None:
            needs = (
                "A steady problem needs solve=solve(mu), which returns one state."
                if self.steady
                else "A problem needs velocity=f(x, t, mu), or else step=step(x, t, dt, mu) or "
                "solve=solve(mu, times)."
            )
            raise InputError(f"{needs} For stored runs alone, call fit(snapshots=...) with no problem.")

    @property
    def runs_only(self) -> bool:
        """Whether there is no way to ask the simulator at a state of our choosing."""
        return self.velocity is None and self.step is None

    @property
    def tells_times(self) -> bool:
        """Whether the solver chooses the times of its results."""
        return isinstance(self.solve, Solver) and self.solve.tells_times

    @property
    def own_times(self) -> Array | None:
        """The times that such a solver has chosen for its first run. A steady problem has none."""
        return vars(self).get("_own_times")

    def note_times(self, times: Array) -> None:
        vars(self).update(_own_times=times, t_initial=float(times[0]), t_final=float(times[-1]))

    def in_form(self, dof: int, packing: Packing, outputs: bool) -> "Problem":
        """Return the problem as one run has it, in that run's own form. It may be spared its `outputs`."""
        twin = copy(self)
        for name in ("mask", "_space", "packing"):
            vars(twin).pop(name, None)
        vars(twin).update(
            mass=None, outputs=self.outputs if outputs else None, units=self.units if outputs else None
        )
        given = {name: own for name, own in self._space[0].items() if name not in packing.coordinates}
        vars(twin).update(
            coordinates=given, mesh=self._space[1], fields=None if packing.named else self.fields
        )
        twin.note_size(dof, packing)
        return twin

    @property
    def sized(self) -> bool:
        """Whether `dof` is known. Without an initial state, the first run tells."""
        return "dof" in vars(self)

    @property
    def formed(self) -> bool:
        """Whether `packing` is known. Stored runs tell the size, and leave that open."""
        return "packing" in vars(self)

    @property
    def packing(self) -> Packing:
        return vars(self).get("packing", FLAT)

    def note_size(self, dof: int, packing: Packing | None = None) -> None:
        before = dict(vars(self))
        for name in _DERIVED:
            vars(self).pop(name, None)
        vars(self).update({"dof": dof, "packing": packing} if packing else {"dof": dof})
        try:
            for derived in ("mass_matrix", "field_indices", "geometry", "checked_outputs"):
                getattr(self, derived)  # each one checks its part of the description
        except InputError:
            vars(self).clear()
            vars(self).update(before)
            raise

    def for_simulator(self, states: Array) -> Any:
        """A copy of `states` (..., dof) in the user's form."""
        return self.packing.unpacked(self.mask.for_simulator(states))

    def __repr__(self) -> str:
        start = f"t_initial={self.t_initial:g}, " if self.t_initial else ""
        size = f"dof={self.dof}, " if self.sized else ""
        start = f"inputs={self.input_box.ranges()}, {start}" if self.inputs else start
        end = (
            "steady=True"
            if self.steady
            else f"t_final={self.t_final:g}"
            if self.t_final is not None
            else "t_final=None"
        )
        return f"Problem({size}parameters={self.box.ranges()}, {start}{end})"

    @property
    def span(self) -> float:
        return self.t_final - self.t_initial

    def even_times(self, intervals: int) -> Array:
        """Return the ends of so many equal intervals. A steady problem has the one time 0.

        A solver that chooses its own times is asked for none, so those stand in their place.
        """
        if self.tells_times:
            return np.zeros(1) if self.own_times is None else self.own_times
        return np.zeros(1) if self.steady else np.linspace(self.t_initial, self.t_final, intervals + 1)

    def breaks_at(self, mu: Array) -> Array:
        """The breaks (break,) in the order given, those outside the interval included."""
        given = () if self.breaks is None else self.breaks
        if callable(given):
            given = call_simulator("breaks", given, (mu.copy(),), self.box, mu)
        times = checks.numbers("breaks", given).ravel()
        checks.count("The number of breaks", times.size, checks.MAX_BREAKS, least=0)
        return times

    @cached_property
    def mask(self) -> Mask:
        return Mask()

    @cached_property
    def box(self) -> Box:
        may_lack = self.input_box.size or isinstance(self, StoredProblem)  # runs may differ in their starts
        return Box.empty() if may_lack and not self.parameters else Box.from_ranges(self.parameters)

    @cached_property
    def input_box(self) -> Box:
        return Box.of_inputs(self.inputs)

    @property
    def axes(self) -> int:
        """The free parameters and the inputs: the ways in which runs differ."""
        return self.box.axes + self.input_box.size

    @cached_property
    def dof(self) -> int:
        """Set by `note_size`, as a rule. If it is asked for before, that takes a run."""
        assert self.solve
        centre, drives = self.box.centre, [Drive.constant(self.input_box.centre)] * bool(self.inputs)
        arguments = (centre.copy(),) if self.steady else (centre.copy(), self.even_times(200), *drives)
        answer = call_simulator("solve", self.solve, arguments, self.box, centre)
        if isinstance(answer, Solution) or has_mesh(answer):
            raise InputError("This problem has no size before a fit, as its runs come with their own meshes.")
        answer = [answer] if self.steady else answer
        vars(self)["packing"] = Packing.of(answer, timed=True)
        return self.packing.size or np.size(answer[0])

    def start(self, mu: Array) -> Array:
        """The initial state (dof,) at `mu`, of a problem that has one."""
        state = self._packed(self._given_start(mu))
        if state.size != self.dof:
            raise SimulatorError(
                f"initial_state has shape {state.shape} for {describe(self.box.named(mu))}, "
                f"but ({self.dof},) at the centre of the box. Use one mesh for all parameters."
            )
        return self.mask.inward(state)

    def _given_start(self, mu: Array) -> Any:
        given = self.initial_state
        return (
            call_simulator("initial_state", given, (mu.copy(),), self.box, mu) if callable(given) else given
        )

    def _packed(self, start: Any) -> Array:
        try:
            given = self.packing.packed(start)
        except InputError as error:
            raise InputError(f"initial_state has {error}. Use one form for all parameters.") from None
        if not np.ma.isMaskedArray(given) and self.packing.pieces and given.dtype.kind == "f":
            given = given if np.isnan(given).all() else np.ma.array(given, mask=np.isnan(given))
        state = np.atleast_1d(checks.numbers("initial_state", filled(given)))
        if state.ndim != 1 or state.size == 0:
            raise InputError(f"initial_state has shape {state.shape}; expected a vector of one length.")
        if np.ma.is_masked(given):
            filler = np.where(np.isnan(given.data), np.nan, 0.0).ravel()
            self.mask.settle(
                np.ma.getmaskarray(given).ravel(), "initial_state", filler if self.packing.pieces else 0.0
            )
        return state

    @cached_property
    def mass_matrix(self) -> Any:
        """M as a sparse matrix, or None."""
        return None if self.mass is None else checked_mass(self.mass, self.dof)

    @property
    def has_fields(self) -> bool:
        return bool(self.fields) or self.packing.named

    @cached_property
    def field_indices(self) -> dict[str, Indices]:
        """The unknowns of each field. Those in no field form one more, so that all are measured."""
        numbers = np.arange(self.dof)
        if not self.packing.named:
            return checked_fields(by_name("fields", self.fields), self.packing.unpacked(numbers))
        if self.fields:
            raise InputError("The state has named fields already. Leave `fields` out.")
        return {name: numbers[own] for name, own in self.packing.slices.items()}

    @cached_property
    def geometry(self) -> Geometry:
        others = (*self.box.names, *self.input_box.names, *(self.outputs or ()))
        outputs = by_name("outputs", self.outputs)
        scalars = {piece.name for piece in self.packing.pieces if not piece.shape}
        # A field of one number may be an output too, under its own name.
        mirrored = [
            name
            for name, own in outputs.items()
            if name in scalars and isinstance(own, Mapping) and own == {"mean": name}
        ]
        taken = [name for name in (*RESERVED_NAMES, *others[self.box.size :]) if name not in mirrored]
        coordinates, mesh = self._space[0], self.packing.mesh or self._space[1]
        if isinstance(self.coordinates, Beside) and not (mesh or self.packing.pieces):
            found = geometry_beside(self.coordinates, coordinates, self.dof)
            found = BARE if clash(found, taken) else found
        else:
            fields = {name: self.field_indices[name] for name in self.fields or ()}
            probed = [
                own.get("field") for own in outputs.values() if isinstance(own, Mapping) and "at" in own
            ]
            found = geometry_of(self.packing, self.dof, fields, coordinates, mesh, list(map(str, probed)))
        if vectors := {name: axes for name, own in outputs.items() if (axes := components_of(own, found))}:
            found = replace(found, vectors=vectors)
        if name := clash(found, taken):
            raise InputError(
                f"A field or a coordinate cannot be called {name!r}: another, an output, an input or "
                "predictions use that name. Rename it."
            )
        return with_units(
            found,
            self.packing,
            self.units,
            (*others, *self.field_indices, *vars(self).get("_bound_inputs", ())),
        )

    @cached_property
    def _space(self) -> tuple[dict[str, Coordinate], Mesh | None]:
        return coordinates_of(self.coordinates), None if self.mesh is None else Mesh.of(self.mesh)

    @property
    def checked_outputs(self) -> dict[str, Output]:
        """The weights of probes and means depend on the mask, which a first run may settle."""
        absent = self.mask.absent
        if (key := absent is None) not in self._outputs:
            given = by_name("outputs", self.outputs)
            self._outputs[key] = checked_outputs(
                given, self.packing, self.geometry, self.field_indices, absent
            )
        return self._outputs[key]

    @cached_property
    def _outputs(self) -> dict[bool, dict[str, Output]]:
        return {}

    @property
    def output_weights(self) -> dict[str, Array]:
        """The weights (dof,) of each linear output."""
        return {name: own for name, own in self.checked_outputs.items() if isinstance(own, np.ndarray)}

    @property
    def output_functions(self) -> dict[str, Function]:
        return {name: own for name, own in self.checked_outputs.items() if callable(own)}

    @property
    def probes(self) -> dict[str, Probe]:
        """The outputs that stay at their place while the shape varies."""
        return {name: own for name, own in self.checked_outputs.items() if isinstance(own, Probe)}

    @property
    def extremes(self) -> dict[str, Extreme]:
        return {name: own for name, own in self.checked_outputs.items() if isinstance(own, Extreme)}

    def cells_of(self, field: str) -> Indices:
        """Return the unknowns of a field that are not masked."""
        indices, absent = self.field_indices[field], self.mask.absent
        return indices if absent is None else indices[~absent[indices]]

    def output_values(self, states: Array, mu: Array, outside: float | None = np.nan) -> dict[str, Array]:
        """Return each output (time,) of the run with these `states` (time, dof), in the order declared.

        A probe that is not in the run's shape has the value `outside` or, for None, that of a cell nearby.
        """

        def values_at(field: str, places: Indices) -> Array:
            return states[:, self.field_indices[field][places]]

        found = {name: states @ weights for name, weights in self.output_weights.items()}
        found |= dict(zip(self.output_functions, self.function_values(states, mu).T, strict=True))
        found |= {name: probe.of(values_at, outside) for name, probe in self.probes.items()}
        for name, own in self.extremes.items():
            parts = [found[own.output]] if own.output else []
            for cells in filter(len, map(self.cells_of, own.fields)):
                parts.append(metrics.ranges(block[:, cells] for block in metrics.blocks(states, len(cells))))
            found[name] = own.of(np.column_stack(parts))
        return {name: found[name] for name in self.checked_outputs}

    def function_values(self, states: Array, mu: Array) -> Array:
        """Return the outputs (time, function) that the user's functions give for `states` (time, dof)."""
        values = np.empty((len(states), len(self.output_functions)))
        for column, (name, function) in zip(values.T, self.output_functions.items(), strict=True):
            for row, state in enumerate(states):
                given = self.packing.unpacked(np.array(self.mask.for_user(state), np.float64))
                answer = call_simulator(f"output {name!r}", function, (given, mu.copy()), self.box, mu)
                number = np.ravel(answer if np.isscalar(answer) or hasattr(answer, "shape") else "")
                if number.size != 1 or number.dtype.kind not in "fiub" or not np.isfinite(number[0]):
                    raise FailedCallError(
                        f"The problem's output {name!r} must return one finite number. It returned "
                        f"{np.array2string(np.array(answer, object), threshold=6)} for "
                        f"{describe(self.box.named(mu))}. Masked cells are NaN in the state that it gets."
                    )
                column[row] = number[0]
        return values


@dataclass(frozen=True, eq=False, repr=False)
class StoredProblem(Problem):
    """What is known of a simulator that is not there."""

    runs: tuple[StoredRun, ...] = ()
    failures: tuple[tuple[Array, NiromError], ...] = ()  # the parameters of each run that failed, and why

    def _require_evidence(self) -> None:
        pass


def _accepts(function: Callable[..., Any], count: int) -> bool:
    """Tell whether a call with so many arguments may work. Compiled functions often have no signature."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True


def call_simulator(name: str, function: Callable[..., Any], arguments: tuple, box: Box, mu: Array) -> Any:
    """Call the user's code; if it raises, say which function did and at which parameters."""
    try:
        return function(*arguments)
    except SimulatorError:
        raise
    except (Exception, SystemExit) as error:
        raise FailedCallError(
            f"The problem's {name} raised {type(error).__name__} for {describe(box.named(mu))}: {error}"
        ) from error


@dataclass(frozen=True)
class Batched:
    """A function that is best called on many rows at once, through `batch`."""

    batch: Callable[..., Array]

    def __call__(self, *arguments: Any) -> Array:
        return self.batch(*(np.asarray(argument)[None] for argument in arguments))[0]
