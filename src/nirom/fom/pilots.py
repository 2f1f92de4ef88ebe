"""The first runs of a solver whose results tell the times, the mesh, and whether its shape varies."""

from collections.abc import Callable, Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError, SimulatorError, describe
from nirom.fom.calls import Findings
from nirom.fom.orders import Delivery, Order, fulfil
from nirom.fom.solutions import take_form, within_interval
from nirom.geometry.transfer import has_other_shape
from nirom.parameters import Box
from nirom.problem import Problem

NO_TIMES = np.zeros(1)  # of an order to a solver that chooses its own

Maker = Callable[[Sequence[Order]], list[Delivery]]


def settle(problem: Problem, make: Maker | None = None) -> None:
    """Give the problem its form, unless it has one. The runs are made here, or by `make`.

    They are the centre of the box, which becomes the reference, and two opposite corners. Any fit begins with
    those, so none is wasted.
    """
    if problem.formed:
        return
    box, failures = problem.box, []
    times = NO_TIMES if problem.tells_times else problem.even_times(200)
    for mus in (_first_points(box) if problem.tells_times else box.centre[None], box.unremarkable(2)):
        orders = [Order(mu, times, 0.0, None, Findings()) for mu in mus]
        deliveries = make(orders) if make else [fulfil(problem, order) for order in orders]
        failures += [own.failure for own in deliveries if own.failure]
        if solutions := [own.solution for own in deliveries if own.solution]:
            break
    else:
        raise failures[0]
    try:
        first = within_interval(problem, solutions[0])
    except InputError as error:
        mu = next(mu for mu, own in zip(mus, deliveries, strict=True) if own.solution)
        raise SimulatorError(f"For {describe(box.named(mu))}, the solver gave {error}.") from None
    mesh, others = first.packing.mesh, [own.packing.mesh for own in solutions[1:]]
    varies = not problem.tells_times or any(mesh and own and has_other_shape(own, mesh) for own in others)
    take_form(problem, first, varies)
    if problem.tells_times and not problem.steady:
        problem.note_times(first.times)


def _first_points(box: Box) -> Array:
    """Return the centre and two corners; and the centre again for each choice that those lack."""
    points = [box.from_unit(np.full(box.axes, share)) for share in (0.5, 0.0, 1.0)]
    for name, choices in box.choices.items():
        k = box.names.index(name)
        lacking = np.setdiff1d(np.arange(len(choices)), [mu[k] for mu in points])
        points += [np.where(np.arange(box.size) == k, index, points[0]) for index in lacking]
    return np.array(list(dict.fromkeys(map(tuple, points))))
