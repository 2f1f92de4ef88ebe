"""The reduced system: everything that is needed to go from parameters to a reduced trajectory."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator
from nirom.models.signals import Signals


@dataclass(frozen=True, eq=False)
class Dynamics:
    """r' = velocity(r, t, mu) with r(t_initial) = initial(mu), on t_initial <= t <= t_final.

    If `map_steps` is not 0, it is the discrete-time map r <- r + dt velocity(r, t, mu), with
    dt = span / map_steps. The `encoding` says how t, mu and any inputs u reach the operators.

    With a `readout`, only the first modes follow the velocity. The others answer at once: they are that
    function of the first, of u and of the parameters' features.
    """

    method: ClassVar[str] = "dynamics"
    velocity: Operator
    initial: Operator
    lower: Array = array("moving", "lower end of the sampled region")
    upper: Array = array("moving", "upper end of the sampled region")
    t_final: Any = array("", "end of the trained time interval")
    map_steps: Any = array("", "steps of the discrete-time map, or 0 for a velocity", np.int64)
    absolute: Any = array("", "absolute error allowed in a step of the auto integrator")
    relative: Any = array("", "relative error allowed in a step of the auto integrator")
    encoding: Encoding = Encoding()
    fence: Any = array("", "half-widths of that region within which a path is held, or 0", optional=True)
    onward: Any = array("", "half-widths within which it is trusted past t_final, or 0", optional=True)
    readout: Operator | None = None

    def __post_init__(self) -> None:
        settle(self, moving=self.states)
        encoding, features, states = self.encoding, self.initial.form.shape[0], self.states
        checks.count("modes", self.modes, checks.MAX_MODES)
        checks.count("The number of parameters", self.parameters, checks.MAX_PARAMETERS, least=0)
        checks.count("map_steps", int(self.map_steps), checks.MAX_STEPS, least=0)
        require(self.initial.form.shape[1] == states > 0, "the initial state and the velocity differ in size")
        require(
            encoding.floors.size in (0, self.parameters)
            and features == max(1, self.parameters + 2 * len(encoding.logarithmic)),
            "the floors and the parameters differ in size",
        )
        require(not encoding.switches or encoding.switches.form.shape[0] == features, "the switches differ")
        timed = (encoding.signals.count if encoding.signals else 1) + encoding.switch_count
        untimed = states + encoding.drives + features
        require(
            self.velocity.form.shape[0] - untimed == timed
            or not (self.timed or encoding.signals or encoding.switches),
            "the velocity's inputs are not the state, the time and the parameters",
        )
        require(
            not self.readout or self.readout.form.shape[0] == untimed,
            "the readout's inputs are not the state, u and the parameters",
        )
        require((self.lower < self.upper).all(), "the sampled region is empty")
        require(self.fence == 0 or self.fence >= 1, "the fence lies inside the sampled region")
        require(self.onward == 0 or (self.onward > 0 and not self.timed), "it cannot go on past t_final")
        require(1e-200 < self.span < np.inf, "t_final is not above t_initial")
        require(self.absolute > 0 and self.relative >= 0, "the integrator's tolerances are not above zero")

    @property
    def states(self) -> int:
        """The modes that follow the velocity."""
        return self.velocity.form.shape[1]

    @property
    def modes(self) -> int:
        return self.states + (self.readout.form.shape[1] if self.readout else 0)

    @property
    def parameters(self) -> int:
        if self.encoding.drives or self.encoding.bare:
            return self.encoding.floors.size
        return self.initial.form.shape[0] - 2 * len(self.encoding.logarithmic)

    @property
    def t_initial(self) -> float:
        return float(self.encoding.t_initial)

    @property
    def span(self) -> float:
        return float(self.t_final) - self.t_initial

    @property
    def differentiable(self) -> bool:
        """Whether its paths have derivatives by the parameters, which trees and neighbours lack."""
        operators = self.velocity, self.initial, self.encoding.switches, self.readout
        return all(own.differentiable for own in operators if own)

    @property
    def half_ranges(self) -> Array:
        """A typical change of each parameter (p,), which is the one that the velocity scales to 1."""
        gains = self.velocity.gain[-self.initial.form.shape[0] :][: self.parameters]
        return 1 / np.where(gains, gains, 1)

    def describe(self) -> str:
        instant = f"; {self.modes - self.states} of the modes read out at once" if self.readout else ""
        return self.velocity.form.describe() + instant

    @property
    def clock(self) -> Signals | None:
        """The inputs that follow the state: the signals, the time alone, or none."""
        return self.encoding.signals or (Signals.time() if self.timed else None)

    @property
    def timed(self) -> bool:
        """Whether the velocity depends on time."""
        return self.velocity.form.shape[0] != self.states + self.encoding.drives + self.initial.form.shape[0]


def stack_inputs(reduced: Array, times: Array | None, mu: Array) -> Array:
    """Points (m, column) at which a velocity is wanted; `times` is None if it does not depend on time."""
    return np.column_stack([reduced, mu] if times is None else [reduced, times, mu])
