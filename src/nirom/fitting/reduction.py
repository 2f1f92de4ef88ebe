"""The basis for a tolerance: POD that minimises the *relative* error, fed with runs until it holds."""

from collections.abc import Sequence

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.fitting.policy import BasisPolicy
from nirom.fitting.projection import Projected, fewest_modes, field_sizes, project, projection_error
from nirom.fitting.sampling import design
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.fom.runs import FullRuns, Run
from nirom.models.basis import Basis, StreamingPod, pod
from nirom.problem import Problem

EDGE_JUMP = 1.5  # times its two neighbours together: a jump that marks the edge between two quantities
INTERLEAVED = 0.3  # the share of the jumps between neighbours that is left if quantities take turns


def field_scales(problem: Problem, runs: Sequence[Run], reference: Array) -> Array:
    """For each field, how much it varies; a nearly constant one is not magnified without limit."""
    fields = problem.field_indices
    varied, whole = np.zeros(len(fields)), np.zeros(len(fields))
    for run in runs:
        states = np.asarray(run.load())
        varied += (metrics.field_norms(states - reference, fields) ** 2).mean(axis=1)
        whole += (metrics.field_norms(states, fields) ** 2).mean(axis=1)
    scales = np.sqrt(np.maximum(varied, 1e-6 * whole) / len(runs))
    return np.where(scales > 0, scales, scales.max() or 1.0)


def per_unknown(problem: Problem, scales: Array) -> Array | None:
    """The scale of each unknown's field, or None for a single field."""
    if len(scales) == 1:
        return None
    spread = np.empty(problem.dof)
    for indices, scale in zip(problem.field_indices.values(), scales, strict=True):
        spread[indices] = scale
    return spread


def _central_start(problem: Problem, runs: Sequence[Run]) -> Array:
    if problem.initial_state is None:
        return np.median([np.array(run.load()[0], dtype=np.float64) for run in runs], axis=0)
    return problem.start(problem.box.centre)


def plain_basis(problem: Problem, runs: Sequence[Run], modes: int) -> Basis:
    """POD about the initial state, with no weights but the fields' scales and the mass."""
    reference, scales = _central_start(problem, runs), None
    if len(problem.field_indices) > 1:
        scales = per_unknown(problem, field_scales(problem, runs, reference))
    return pod((run.scored_states() for run in runs), reference, modes, problem.mass_matrix, scales)


def quantities(problem: Problem, states: Array) -> list[Indices]:
    """The unknowns of each physical quantity: the fields or, without any, a guess from states (time, dof).

    Two to four quantities show as jumps between equal blocks, or as a smoothness that skips unknowns.
    A wrong guess costs modes, and nothing else.
    """
    if len(problem.field_indices) > 1:
        return list(problem.field_indices.values())
    everything, jumps = np.arange(problem.dof), np.abs(np.diff(states)).mean(axis=0)
    for count in (k for k in (4, 3, 2) if problem.dof % k == 0 and problem.dof >= 4 * k):
        edges = np.arange(1, count) * problem.dof // count - 1
        if (jumps[edges] > EDGE_JUMP * (jumps[edges - 1] + jumps[edges + 1])).all():
            return np.split(everything, count)
    for count in (k for k in (2, 3, 4) if problem.dof % k == 0 and problem.dof >= 4 * k):
        if np.abs(states[:, count:] - states[:, :-count]).mean() < INTERLEAVED * jumps.mean():
            return [everything[first::count] for first in range(count)]
    return []


def reference_for(problem: Problem, first: Sequence[Run], policy: BasisPolicy) -> tuple[Array, float]:
    """The state from which the modes count, and the `faintest` of a `Reduction`."""
    reference = _central_start(problem, first)
    norms = [metrics.field_norms(run.load(), problem.field_indices) for run in first]
    decays = np.any([n[:, n.shape[1] // 2 :].max(axis=1) < policy.decayed * n[:, 0] for n in norms], 0)
    for indices, decayed in zip(problem.field_indices.values(), decays, strict=True):
        reference[indices] *= not decayed
    rests = any(metrics.rests(n[:, run.scored]).all() for n, run in zip(norms, first, strict=True))
    return (
        reference,
        policy.faded if decays.all() else policy.resting if rests and not reference.any() else 0.0,
    )


def snapshot_weights(problem: Problem, states: Array, scales: Array) -> Array:
    """(time,), which make the errors of a POD relative."""
    sizes = field_sizes(metrics.field_norms(states, problem.field_indices), scales)
    return (sizes > 1e-6 * sizes[-1]) / sizes


class Reduction:
    """The runs so far and the basis from them. The newest runs are held out, to test the basis.

    Attributes:
        basis: with more modes than will be needed.
        runs: all runs, projected on it.
        faintest: if the state decays to zero or rests there, the share of its peak down to which errors
            must shrink with it; else 0.
    """

    def __init__(
        self,
        problem: Problem,
        first: Sequence[Run],
        modes: int | None,
        policy: BasisPolicy,
        apart: Sequence[Indices] = (),
    ) -> None:
        """With `apart`, each mode lies within one of those sets of unknowns."""
        self._problem, self._policy, self.apart = problem, policy, apart
        reference, self.faintest = reference_for(problem, first, policy)
        self._scales = field_scales(problem, first, reference)
        most = min(modes or policy.most_modes, problem.dof)
        self._stream = StreamingPod(reference, most, problem.mass_matrix, per_unknown(problem, self._scales))
        self._taken: list[Run] = []
        self._held = list(first)
        self.basis: Basis
        self.runs: list[Projected]
        self.absorb()

    def absorb(self) -> None:
        """Let the held-out runs into the basis."""
        for run in self._held:
            states = run.load()
            weights = snapshot_weights(self._problem, states, self._scales)
            weights[~run.scored] *= self._policy.early_weight
            if not self.apart:
                self._stream.add(states, weights)
            for indices in self.apart:
                inside = np.isin(np.arange(self._problem.dof), indices)
                self._stream.add(np.where(inside, states, self._stream.reference), weights)
        self._taken, self._held = self._taken + self._held, []
        self.basis = self._stream.basis()
        self.runs = project(self._taken, self.basis, self._problem.field_indices)

    def hold(self, runs: Sequence[Run]) -> None:
        self._held += runs
        self.runs = project(runs, self.basis, self._problem.field_indices) + self.runs

    def modes_for(self, error: float) -> int | None:
        """The fewest modes that represent every run to `error`, if any do."""
        return fewest_modes(self.runs, error)

    def can_improve(self, error: float) -> bool:
        """Whether more runs could bring the projection error down to `error`: only new ones are above it."""
        modes = self.basis.modes
        known = projection_error(self.runs[len(self._held) :], modes)
        return known < error < projection_error(self.runs, modes)

    def explore(
        self, full: FullRuns, spare: int, error: float, modes: int | None, rng: np.random.Generator
    ) -> bool:
        """Add runs, far from those so far, until new ones need hardly more modes than the old.

        With fixed `modes`: until new ones are represented nearly as well. `spare` runs of the budget
        are left. Returns False if the budget ran out first.
        """
        box, policy = self._problem.box, self._policy
        while full.left > spare:
            if self._held:
                self.absorb()
            before = min(modes or self.modes_for(error) or self.basis.modes, self.basis.modes)
            known, exhausted = projection_error(self.runs, before), min(policy.most_modes, self._problem.dof)
            count = max(policy.tests_for(self._problem.axes), int(policy.test_share * len(self.runs)))
            count = min(count, full.left - spare)
            inside = box.to_unit(spread_parameters(box, policy.pool * count, rng))
            taken = box.to_unit(np.vstack([*(run.run.mu for run in self.runs), *full.failed]))
            # Corners are always the farthest, so half of the new runs are drawn regardless of distance.
            chosen = inside[: count // 2]
            pool = np.vstack([inside, inside.round()])
            chosen = np.vstack(
                [chosen, design.farthest(pool, np.vstack([taken, chosen]), count - len(chosen))]
            )
            if not (made := full.make(box.from_unit(chosen), spare)):
                continue
            self.hold(made)
            if modes or (known > error and before == exhausted):
                if projection_error(self.runs, before) <= policy.as_well * known:
                    return True
            elif (self.modes_for(error) or np.inf) <= policy.more_modes * before + 1 and (
                self.modes_for(error / policy.reserve)
                or projection_error(self.runs, self.basis.modes) <= policy.spent * known
            ):
                return True
        return False
