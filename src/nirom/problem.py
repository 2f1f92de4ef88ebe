"""The description of a simulator M x' = f(x, t; mu)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom._util.masks import Mask
from nirom.errors import FailedCallError, InputError, SimulatorError, describe
from nirom.inputs.waveforms import Drive
from nirom.parameters import Box

# What a prediction holds beside the outputs.
RESERVED_NAMES = tuple("state reduced trusted diverged time dof mode run mu parameter".split())  # noqa: SIM905

StoredRun = tuple[Array, Array, Array, Drive | None]  # mu, the times, the states and the inputs


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A simulator M x' = f(x, t; mu) on t_initial <= t <= t_final, for mu in a box.

    Every callable receives `mu` as an array in the order of `parameters`.

    Attributes:
        velocity: `f(x, t, mu)`, returning (dof,). Needed unless `step` or `solve` is given.
        initial_state: an array (dof,), or a function of `mu` that returns one. Cells that it or `solve`
            masks are left out, and come back as NaN. A problem with only `solve` needs none.
        parameters: name -> (lower, upper), perhaps followed by "log", "linear" or "integer". A positive
            range of two decades or more is logarithmic by default. Equal ends fix a parameter.
        t_final: the end of the time interval.
        jacobian: `J(x, t, mu)` = df/dx, dense or sparse.
        mass: M, symmetric positive definite, dense or sparse; also the inner product of the basis.
        fields: name -> slice or indices. Each field is scaled, and its error measured, on its own.
        outputs: name -> weights (dof,), for the linear output `weights @ x`; or the index of one unknown.
        solve: `solve(mu, times)`, returning (time, dof): the simulator's own solver. It is enough by itself.
        step: `step(x, t, dt, mu)`, returning the state at `t + dt`, for codes that cannot export f.
        steps: how many calls of `step` span the interval. By default the count is doubled from 200
            until the solution stops changing.
        t_initial: the time of the initial state.
        breaks: the times at which the velocity jumps, or a function of `mu` that returns them. Steps end
            on them. They are needed for events shorter than 1/200 of the interval, and for those that move.
        inputs: name -> (lower, upper), for signals u(t) that are chosen after the fit. Then `velocity`,
            `jacobian` and `step` get the array u as one more argument, and `solve` gets the function
            u(t). Such a problem needs no `parameters`.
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

    def __post_init__(self) -> None:
        for name in ("velocity", "jacobian", "solve", "step"):
            value = getattr(self, name)
            if value is not None and not callable(value):
                raise InputError(f"{name} must be a function, got {type(value).__name__}.")
        self._require_evidence()
        if self.initial_state is None and not self.runs_only:
            raise InputError("A problem needs initial_state: an array, or a function of mu.")
        for name in ("t_initial", "t_final"):
            object.__setattr__(self, name, checks.finite(name, getattr(self, name)))
        if self.t_final <= self.t_initial:
            raise InputError(f"t_final must be above t_initial = {self.t_initial:g}, got {self.t_final:g}.")
        if self.steps is not None:
            checks.count("steps", self.steps, checks.MAX_STEPS)
        self.breaks_at(self.box.centre)
        _named("fields", self.fields), _named("outputs", self.outputs)
        for name in self.input_box.names:
            if name in (*RESERVED_NAMES, *self.box.names, *(self.outputs or ())):
                raise InputError(
                    f"An input cannot be called {name!r}: a parameter, an output or predictions use that "
                    "name. Rename it."
                )
        if self.initial_state is not None:
            self.note_size(self._initial(self.box.centre).size)

    def _require_evidence(self) -> None:
        if self.runs_only and self.solve is None:
            raise InputError(
                "A problem needs velocity=f(x, t, mu), or else step=step(x, t, dt, mu) or "
                "solve=solve(mu, times). "
                "For stored runs alone, call fit(snapshots=...) with no problem."
            )

    @property
    def runs_only(self) -> bool:
        """Whether there is no way to ask the simulator at a state of our choosing."""
        return self.velocity is None and self.step is None

    @property
    def sized(self) -> bool:
        """Whether `dof` is known. Without an initial state, the first run tells."""
        return "dof" in vars(self)

    def note_size(self, dof: int) -> None:
        object.__setattr__(self, "dof", dof)
        try:
            for derived in ("mass_matrix", "field_indices", "output_weights"):
                getattr(self, derived)  # each one checks its part of the description
        except InputError:
            del vars(self)["dof"]
            raise

    def __repr__(self) -> str:
        start = f"t_initial={self.t_initial:g}, " if self.t_initial else ""
        size = f"dof={self.dof}, " if self.sized else ""
        start = f"inputs={self.input_box.ranges()}, {start}" if self.inputs else start
        return f"Problem({size}parameters={self.box.ranges()}, {start}t_final={self.t_final:g})"

    @property
    def span(self) -> float:
        return self.t_final - self.t_initial

    def even_times(self, intervals: int) -> Array:
        return np.linspace(self.t_initial, self.t_final, intervals + 1)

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
        return (
            Box.empty() if self.input_box.size and not self.parameters else Box.from_ranges(self.parameters)
        )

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
        arguments = centre.copy(), self.even_times(200), *drives
        return np.size(call_simulator("solve", self.solve, arguments, self.box, centre)[0])

    def start(self, mu: Array) -> Array:
        """The initial state (dof,) at `mu`, of a problem that has one."""
        state = self._initial(mu)
        if state.size != self.dof:
            raise SimulatorError(
                f"initial_state has shape {state.shape} for {describe(self.box.named(mu))}, "
                f"but ({self.dof},) at the centre of the box. Use one mesh for all parameters."
            )
        return self.mask.inward(state)

    def _initial(self, mu: Array) -> Array:
        given = self.initial_state
        if callable(given):
            given = call_simulator("initial_state", given, (mu.copy(),), self.box, mu)
        state = np.atleast_1d(checks.numbers("initial_state", _filled(given)))
        if state.ndim != 1 or state.size == 0:
            raise InputError(f"initial_state has shape {state.shape}; expected (dof,). Flatten it.")
        if np.ma.is_masked(given):
            self.mask.settle(np.ma.getmaskarray(given).ravel(), "initial_state")
        return state

    @cached_property
    def mass_matrix(self) -> Any:
        """M as a sparse matrix, or None."""
        if self.mass is None:
            return None
        given = self.mass if sparse.issparse(self.mass) else checks.numbers("mass", self.mass)
        if given.shape == (self.dof,):
            given = sparse.diags_array(given)
        if given.shape != (self.dof, self.dof):
            raise InputError(f"mass has shape {given.shape}; expected ({self.dof}, {self.dof}).")
        matrix = sparse.csc_array(given, dtype=np.float64)
        checks.numbers("mass", matrix.data)
        if (empty := np.flatnonzero(matrix.diagonal() == 0)).size:
            raise singular_mass(f"its diagonal is zero at unknown {empty[0]}")
        if (matrix.diagonal() < 0).any() or abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise InputError(
                "mass must be symmetric positive definite. Remove constrained (Dirichlet) unknowns "
                "from the state instead of overwriting their rows; or leave mass out, and give your "
                "own solve in place of the velocity."
            )
        return matrix

    @cached_property
    def field_indices(self) -> dict[str, Indices]:
        """The unknowns of each field. Those in no field form one more, so that all are measured."""
        everything = np.arange(self.dof)
        taken = np.zeros(self.dof, dtype=bool)
        found = {}
        for name, where in _named("fields", self.fields).items():
            try:
                indices = everything[where].ravel()
            except (IndexError, TypeError, ValueError) as error:
                raise InputError(
                    f"Field {name!r} must be a slice or indices of the state: {error}."
                ) from None
            if indices.size == 0 or (isinstance(where, slice) and (where.stop or 0) > self.dof):
                raise InputError(f"Field {name!r} = {where} is empty or ends past the {self.dof} unknowns.")
            if taken[indices].any():
                raise InputError(f"Field {name!r} overlaps an earlier one. Give each unknown one field.")
            taken[indices] = True
            found[name] = indices
        if not taken.all():
            found["(other unknowns)" if found else "state"] = everything[~taken]
        return found

    @cached_property
    def output_weights(self) -> dict[str, Array]:
        found = {}
        for name, given in _named("outputs", self.outputs).items():
            if name in RESERVED_NAMES:
                raise InputError(
                    f"An output cannot be called {name!r}: predictions use that name. Rename it."
                )
            if isinstance(given, int | np.integer) and not isinstance(given, bool):
                if not -self.dof <= given < self.dof:
                    raise InputError(
                        f"Output {name!r} is unknown number {given}, "
                        f"but there are {self.dof}, counted from 0."
                    )
                given = np.eye(1, self.dof, int(given) % self.dof)
            weights = checks.numbers(
                f"Output {name!r}", given.toarray() if sparse.issparse(given) else _filled(given)
            )
            if weights.shape not in ((self.dof,), (1, self.dof)):
                raise InputError(f"Output {name!r} has shape {weights.shape}; expected ({self.dof},).")
            found[name] = weights.ravel()
        return found


@dataclass(frozen=True, eq=False, repr=False)
class StoredProblem(Problem):
    """What is known of a simulator that is not there."""

    runs: tuple[StoredRun, ...] = ()

    def _require_evidence(self) -> None:
        pass


def singular_mass(sign: str) -> InputError:
    return InputError(
        f"mass is singular, not positive definite: {sign}. For algebraic equations, leave out mass and "
        "velocity, and give your own solver as solve=solve(mu, times) or step=step(x, t, dt, mu). "
        "Or remove the algebraic unknowns from the state."
    )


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


def _filled(given: Any) -> Any:
    return given.filled(0) if np.ma.isMaskedArray(given) else given


def _named(what: str, given: Any) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"{what} must be a mapping with names (text) as its keys, got {given!r}.")
    return given


@dataclass(frozen=True)
class Batched:
    """A function that is best called on many rows at once, through `batch`."""

    batch: Callable[..., Array]

    def __call__(self, *arguments: Any) -> Array:
        return self.batch(*(np.asarray(argument)[None] for argument in arguments))[0]
