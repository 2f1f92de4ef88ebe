"""The recipe of Bai and Peng as they give it: POD of the corner runs, one round of samples, one regressor."""

import math
from collections.abc import Sequence

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom.basis.pod import plain_basis
from nirom.basis.projection import project
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator
from nirom.policy import DESIGN, PAPER
from nirom.problem import Problem
from nirom.reductors.dynamics import function_unknowns, restricted
from nirom.reductors.parametric import encoding_for, initial_operator
from nirom.reductors.reductor import Candidate, Limit, Options, Proposal, Reductor
from nirom.reductors.velocity_regression.functions import with_functions
from nirom.reductors.velocity_regression.points import Paths, in_box, into_events, offset
from nirom.regression.training import tuned
from nirom.sources.solver import SolverSource


class Recipe(Reductor):
    """It makes one model, which has no goal to meet."""

    method = "dynamics"
    source: SolverSource
    _is_chosen = _is_done = False

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return options.is_recipe

    def propose(self) -> Proposal:
        if self._is_done:
            return Proposal.exhausted("the recipe has one round", Limit.REGRESSION)
        return Proposal(
            "follow the recipe",
            "modes and a model are given",
            0 if self.source.given else DESIGN.most_corners,
        )

    def refine(self, count: int) -> Array:
        box, self._is_chosen = self.context.problem.box, True
        return (
            box.from_unit(sampling.corners(box.axes, self.context.rng, count))
            if count
            else np.empty((0, box.size))
        )

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        if self._is_done or not self._is_chosen or self.source.stopped:
            return None
        problem = self.context.problem
        rng = self.context.rng
        options = self.options
        sampler = self.source.velocities
        assert options.modes
        runs = self.source.given or runs
        functions = function_unknowns(self.context)
        moving = restricted(runs, ~functions, problem.start(problem.box.centre)) if functions.any() else runs
        basis = plain_basis(problem, moving, options.modes)
        projected, timed = project(runs, basis, self.context.norm), self.source.depends_on_time(runs)
        region = sampling.bounding_box([run.reduced for run in projected])
        count = min(options.samples or PAPER.samples, options.max_samples - sampler.calls)
        self.context.announce("sampling")
        if options.sampling == "box":
            wanted = in_box(
                sampler, region, sampling.maximin(count, basis.modes + timed + problem.box.axes, rng), timed
            )
        else:
            states, times, mus = Paths.of(projected, self.source.full.times, basis.modes).between(
                problem.box, count, rng
            )
            wanted = offset(states, region[1] - region[0], False, rng), times, mus
            region = sampling.bounding_box([wanted[0], *region])
        encoding = encoding_for(problem, sampler.map_steps)
        samples = (
            sampler.sample(basis, into_events(sampler, encoding, wanted, rng), timed)
            .finite()
            .encoded(encoding)
        )
        sampler.require_enough(len(samples), count)
        self.context.announce("regression")
        settings, fitted = tuned(options.model, samples, options.settings, options.seed)
        dynamics = plain_dynamics(problem, basis, fitted.operator, region, sampler.map_steps, encoding, rng)
        self._is_done = True
        made = Candidate(basis, dynamics, runs, 0.0, math.inf, 0.0, settings, capped=fitted.capped)
        return with_functions(self.context, made)


def plain_dynamics(
    problem: Problem,
    basis: Basis,
    velocity: Operator,
    region: tuple[Array, Array],
    map_steps: int,
    encoding: Encoding,
    rng: np.random.Generator,
) -> Dynamics:
    """Return the reduced system of the recipe, whose `velocity` was sampled in `region`."""
    initial = initial_operator(problem, basis, encoding, PAPER.initial_error, rng)
    absolute = PAPER.step_error * np.linalg.norm(region[1] - region[0]) / 2
    return Dynamics(velocity, initial, *region, problem.t_final, map_steps, absolute, 0.0, encoding)
