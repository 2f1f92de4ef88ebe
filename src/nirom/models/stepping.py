"""Where the steps of a reduced system must end, and how long they may be, so that none passes an event."""

import math

import numpy as np

from nirom._util.checks import Array
from nirom.models.controller import (
    FEWEST_EXACT_STEPS,
    FEWEST_STEPS,
    FEWEST_TIMED_STEPS,
    KERNEL_WIDTHS,
    MOST_EXACT_MODES,
    MOST_EXPONENTIAL_MODES,
    MOST_FORCED_STEPS,
)
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Kernel, Polynomial


def fewest_steps(dynamics: Dynamics) -> int:
    """Of the `auto` integrator. Beside the signals and switches, only a kernel can be narrow in time."""
    velocity = dynamics.velocity
    if not dynamics.timed:
        return FEWEST_STEPS
    if not isinstance(velocity.form, Kernel):
        return FEWEST_TIMED_STEPS
    narrowest = abs(velocity.form.widths[:, dynamics.states] * velocity.gain[dynamics.states]).max()
    return math.ceil(
        np.clip(dynamics.span * narrowest / KERNEL_WIDTHS, FEWEST_TIMED_STEPS, MOST_FORCED_STEPS)
    )


def exact_stride(dynamics: Dynamics) -> float:
    """The longest step of the exact flow, or 0 unless the velocity is affine in r and u, and free of t."""
    form, moving = dynamics.velocity.form, dynamics.states + dynamics.encoding.drives
    affine = isinstance(form, Polynomial) and form.exponents[:, :moving].sum(axis=1).max(initial=0) <= 1
    suits = affine and not (dynamics.timed or dynamics.map_steps) and dynamics.states <= MOST_EXACT_MODES
    return dynamics.span / FEWEST_EXACT_STEPS * bool(suits)


def takes_exponential_steps(dynamics: Dynamics) -> bool:
    """Whether they may serve between samples: the velocity is small, smooth, driven and free of t."""
    is_smooth = dynamics.velocity.differentiable and not dynamics.map_steps
    is_timeless = not (dynamics.timed or dynamics.encoding.breaks.size)
    return (
        is_smooth
        and is_timeless
        and dynamics.encoding.drives > 0
        and dynamics.states <= MOST_EXPONENTIAL_MODES
    )


def stops(dynamics: Dynamics, resolved: float = math.inf) -> Array:
    """Times after the start, in order, on which steps end whatever the parameters. A map has none.

    Equal steps need not end around a piece of the signals that is `resolved` or longer.
    """
    if dynamics.map_steps:
        return np.empty(0)
    signals = dynamics.encoding.signals
    with np.errstate(all="ignore"):
        joints = signals.joints if signals else np.empty(0)
    short = np.diff(joints, prepend=0, append=dynamics.span) < resolved
    return np.union1d(dynamics.encoding.breaks, joints[short[:-1] | short[1:]])
