"""A driven problem as a plain one: with its inputs frozen, or bound to some signals."""

from collections.abc import Callable
from copy import copy
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nirom._util.checks import Array
from nirom.inputs.waveforms import Drive
from nirom.parameters import Box
from nirom.problem import Batched, Problem

_frozen: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()


def frozen(problem: Problem) -> Problem:
    """The problem in which each input is one more parameter, for calls at single states.

    That of a bound problem is the one that it came from, frozen.
    """
    if problem.inputs and not problem.runs_only and problem not in _frozen:
        count, box = problem.box.size, problem.box.joined(problem.input_box)

        def parted(*arguments: Any) -> tuple:
            return *arguments[:-1], arguments[-1][..., :count], arguments[-1][..., count:]

        _frozen[problem] = _plain(
            problem,
            box=box,
            solve=None,
            **{name: _told(getattr(problem, name), parted) for name in ("velocity", "jacobian", "step")},
            **{
                name: _told(getattr(problem, name), lambda mu: (mu[..., :count],))
                for name in ("initial_state", "breaks")
            },
        )
    return _frozen.get(problem, problem)


def bound(problem: Problem, drive: Drive, end: float, timeless: bool = False) -> Problem:
    """The problem under `drive`, until `end` if that is after t_final. A `step` gets the mean of u over it.

    A `timeless` one does not depend on time by itself, so its functions are told of none past t_final.
    """
    latest, own_breaks = problem.t_final if timeless else np.inf, problem.breaks_at

    def at_time(x: Array, t: Any, mu: Array) -> tuple:
        return x, np.minimum(t, latest) if timeless else t, mu, drive(t)

    def over_step(x: Array, t: Any, dt: float, mu: Array) -> tuple:
        means = np.array([drive.mean(start, start + dt) for start in np.ravel(t).tolist()])
        return x, np.minimum(t, latest - dt) if timeless else t, dt, mu, means if np.ndim(t) else means[0]

    twin = _plain(
        problem,
        t_final=max(end, problem.t_final),
        velocity=_told(problem.velocity, at_time),
        jacobian=_told(problem.jacobian, at_time),
        step=_told(problem.step, over_step),
        solve=None if timeless else _told(problem.solve, lambda mu, times: (mu, times, drive)),
        breaks=(lambda mu: np.append(own_breaks(mu), drive.breaks)) if problem.velocity else problem.breaks,
    )
    if not problem.runs_only:
        _frozen[twin] = frozen(problem)
    return twin


def _plain(problem: Problem, **changes: Any) -> Problem:
    """It shares all that has been checked and derived, and the mask."""
    assert problem.mask and problem.box
    twin = copy(problem)
    vars(twin).update(inputs=None, input_box=Box.empty(), **changes)
    vars(twin)["_bound_inputs"] = problem.input_box.names  # they may have units
    return twin


def _told(function: Any, arguments: Callable[..., tuple]) -> Any:
    """The function, with its `arguments` made from those given. Anything else stays as it is."""
    if hasattr(function, "batch"):
        return Batched(lambda *given: function.batch(*arguments(*given)))
    return (lambda *given: function(*arguments(*given))) if callable(function) else function
