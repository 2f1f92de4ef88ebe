"""A sparse polynomial in the parameters, for steady problems with few modes.

It suits a response that is a sum of a few smooth effects, of which each involves few parameters. A radial
kernel must resolve all parameters together. It is stored as a reduced equation whose matrix is the identity.
"""

import math
from collections.abc import Sequence

import numpy as np

from nirom._util.threads import one_thread
from nirom.basis.projection import fewest_modes, project, projection_error
from nirom.fom.runs import Run
from nirom.models.radial import bent
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.policy import BASIS, CHAOS, DESIGN, KRIGING
from nirom.problem import Problem
from nirom.reductors.from_runs import RunsReductor
from nirom.reductors.reductor import Candidate, Limit, Options, Proposal
from nirom.regression.gaussian_process import KrigingErrors, likeliest
from nirom.regression.sparse_polynomials import sparse_expansion
from nirom.runtime.steady import SteadyRunner


class SparsePolynomial(RunsReductor):
    """It learns from other methods' runs, and asks for its own only once it has clearly beaten them."""

    method = "equation"

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return problem.steady and options.method == "auto" and problem.box.axes > 1 and not options.modes

    def propose(self) -> Proposal:
        return (
            super().propose()
            if self.latest
            else Proposal.exhausted("another method does better", Limit.REGRESSION)
        )

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        context, box = self.context, self.context.problem.box
        optional = rival < math.inf and not self.is_chosen
        if optional and (rival <= context.goal(0.0) or len(runs) < CHAOS.fewest_runs * box.axes):
            return None
        basis = context.pod.basis(runs, CHAOS.most_modes)
        projected = project(runs, basis, context.norm)
        if optional and CHAOS.ahead * projection_error(projected, basis.modes) > rival:
            return None
        modes = fewest_modes(projected, BASIS.runs_error * context.tolerance) or basis.modes
        mus, states = (
            np.array([run.mu for run in runs]),
            np.vstack([run.reduced[:, :modes] for run in projected]),
        )
        powers, floors = (
            np.logical_not(box.logarithmic).astype(float),
            DESIGN.floor * box.lower * box.logarithmic,
        )
        lower, upper = bent(np.array([box.lower, box.upper]), powers, floors)
        shift, gain = (lower + upper) / 2, 2 * box.free / np.where(box.free, upper - lower, 1)
        z, guesses = ((bent(mus, powers, floors) - shift) * gain)[:, box.free], np.zeros_like(states)
        folds = np.arange(len(runs)) % CHAOS.folds
        for out in (folds == fold for fold in np.unique(folds) if len(runs) > 3):
            guesses[out] = sparse_expansion(z[~out], states[~out]).evaluate(z[out])
        missed = np.array([run.error(row[None]) for run, row in zip(projected, guesses, strict=True)])
        if optional and not self.latest and CHAOS.ahead * np.quantile(missed, 0.9) > rival:
            return None
        used, loads = sparse_expansion(z, states).in_monomials()
        exponents, matrices = (
            used @ np.eye(box.size, dtype=int)[box.free],
            np.zeros((len(used), modes, modes)),
        )
        matrices[0] = np.eye(modes)
        model = SteadyModel(ReducedEquation(powers, floors, shift, gain, exponents, matrices, loads))
        # Its errors grow away from the runs, as the standard deviation of a rough kernel does.
        process = likeliest(box, mus, 0 * states, KRIGING.nugget_range[0])[0].process(mus)
        floor = projection_error(projected, modes)
        estimator = KrigingErrors(process, floor, missed / process.leave_one_out(states)[1])
        error, goal = self.rated(estimator, context.goal(floor))[0], context.goal(floor)
        self.has_lost = error > CHAOS.ahead * rival
        rated = error, goal, SteadyRunner(model).cost, {"degree": int(exponents.sum(axis=1).max())}
        left_out = list(zip(runs, guesses[:, None], strict=True))
        return Candidate(basis, model, runs, *rated, {Limit.BASIS: floor}, estimator, left_out.copy)
