"""What a fit saw of the simulator, kept so that a model file can be judged without it."""

from dataclasses import dataclass

from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle

DIVERGED = 1e30  # stands for an error that is not finite


@dataclass(frozen=True, eq=False)
class Audit:
    """The checks are runs that the tested model was not made from. The rest is of the worst among them.

    Each `side` is the solver's, then the surrogate's. If that diverged, the times end there. A steady
    model has the one time 0.
    """

    made: Array = array("run parameter", "parameters of all full runs that succeeded", optional=True)
    checked: Array = array("checked_run checked_parameter", "parameters of the checks", optional=True)
    errors: Array = array("check", "time-averaged error of each check", optional=True)
    times: Array = array("time", "times of the worst check", optional=True)
    course: Array = array("time", "its relative error, worst over the fields", optional=True)
    outputs: Array = array("output_side output_time output", "its outputs", optional=True)
    inputs: Array = array("input_time input", "its inputs", optional=True)
    frame_times: Array = array("frame", "times of some states; at the first they differ most", optional=True)
    frames: Array = array("side frame dof", "those states", optional=True)

    def __post_init__(self) -> None:
        settle(self)

    def require_fit(self, parameters: int, inputs: int, outputs: int, dof: int) -> None:
        checks, times = len(self.errors), len(self.times)
        for values, shape in (
            (self.made, (len(self.made), parameters)),
            (self.checked, (checks, parameters)),
            (self.outputs, (2, times, outputs)),
            (self.inputs, (times, inputs)),
            (self.frames, (2, len(self.frame_times), dof)),
        ):
            require(values.shape == shape if all(shape) else not values.size, "its audit is of another model")
        require(bool(checks) == bool(times) == bool(self.frames.size), "its audit lacks the worst run")
