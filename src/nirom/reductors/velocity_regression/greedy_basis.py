"""A basis that is tested on new runs, and takes them in, until it holds."""

from collections.abc import Sequence

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Indices
from nirom.basis.projection import ProjectedRun, fewest_modes, project, projection_error
from nirom.fom.runs import Run
from nirom.policy import BASIS, DESIGN
from nirom.reductors.dynamics import function_unknowns
from nirom.reductors.reductor import Context


class GreedyBasis:
    """The POD of some runs, with more modes than will be needed.

    Attributes:
        runs: all runs, projected on the basis. The first `held` of them are not in it yet.
        parts: the sets of unknowns that have modes of their own, if any do.
    """

    def __init__(self, context: Context, runs: Sequence[Run], parts: Sequence[Indices] = ()) -> None:
        self._context, self.parts, self.held = context, parts, 0
        moving = [np.flatnonzero(~function_unknowns(context))]
        self.basis = context.pod.basis(
            runs, context.options.modes or BASIS.most_dynamic_modes, parts or moving
        )
        self.runs: list[ProjectedRun] = project(runs, self.basis, context.norm)

    def hold(self, runs: Sequence[Run]) -> bool:
        """Project those of `runs` that are new, and return whether there were any."""
        known = {own.run.key for own in self.runs}
        new = [run for run in runs if run.key not in known]
        self.runs = project(new, self.basis, self._context.norm) + self.runs
        self.held += len(new)
        return bool(new)

    def renewed(self, parts: Sequence[Indices] = ()) -> "GreedyBasis":
        """Return the basis of all runs, with those `parts` or else its own."""
        runs = [own.run for own in self.runs[self.held :] + self.runs[: self.held]]
        return GreedyBasis(self._context, runs, parts or self.parts) if self.held or parts else self

    def modes_for(self, error: float) -> int:
        """Return the user's number of modes, or the fewest that reach `error`, or that come near to all."""
        reachable = max(error, BASIS.headroom * projection_error(self.runs, self.basis.modes))
        return min(self._context.options.modes or fewest_modes(self.runs, reachable) or 1, self.basis.modes)

    def gains_from_runs(self, error: float) -> bool:
        """Return whether more runs could bring the projection to `error`, as only held ones exceed it."""
        rank = self.basis.modes
        return projection_error(self.runs[self.held :], rank) < error < projection_error(self.runs, rank)

    def holds(self, error: float) -> bool:
        """Return whether the held runs need hardly more modes than the others, to be represented to `error`.

        Where the modes cannot grow, they must be represented nearly as well as the others.
        """
        pinned, rank, old = self._context.options.modes, self.basis.modes, self.runs[self.held :]
        modes = min(pinned or fewest_modes(old, error) or rank, rank)
        known = projection_error(old, modes)
        if pinned or (known > error and modes == min(BASIS.most_dynamic_modes, self._context.problem.dof)):
            return projection_error(self.runs, modes) <= BASIS.as_well * known
        has_reserve = projection_error(self.runs, rank) <= max(error / BASIS.reserve, BASIS.spent * known)
        return has_reserve and (fewest_modes(self.runs, error) or np.inf) <= BASIS.more_modes * modes + 1

    def test_points(self, count: int) -> Array:
        """Return new parameters: half of them far from all runs, and half anywhere, as those are corners."""
        box, source = self._context.problem.box, self._context.source
        inside = box.to_unit(sampling.spread_parameters(box, DESIGN.choices * count, self._context.rng))
        taken = np.vstack(
            [box.to_unit(np.vstack([source.succeeded, source.full.failed])), inside[: count // 2]]
        )
        pool = np.vstack([inside, inside.round()])
        unit = np.vstack([inside[: count // 2], pool[sampling.farthest(pool, taken, count - count // 2)]])
        return source.untried(box.from_unit(np.vstack([unit, inside])))[:count]


def quantities(context: Context, states: Array) -> list[Indices]:
    """Return the unknowns of each physical quantity: the fields or, without any, a guess from a run's states.

    Two to four quantities show as jumps between equal blocks, or as a smoothness that skips unknowns.
    A wrong guess costs modes, and nothing else.
    """
    problem = context.problem
    if len(problem.field_indices) > 1:
        return context.norm.parts if context.norm.fields > 1 else []
    everything, jumps = np.arange(problem.dof), np.abs(np.diff(states)).mean(axis=0)
    counts = [k for k in (2, 3, 4) if problem.dof % k == 0 and problem.dof >= 4 * k]
    for count in counts[::-1]:
        edges = np.arange(1, count) * problem.dof // count - 1
        if (jumps[edges] > BASIS.edge_jump * (jumps[edges - 1] + jumps[edges + 1])).all():
            return np.split(everything, count)
    for count in counts:
        if np.abs(states[:, count:] - states[:, :-count]).mean() < BASIS.interleaved * jumps.mean():
            return [everything[first::count] for first in range(count)]
    return []
