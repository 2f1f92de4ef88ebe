"""One round of velocity regression: take more samples, regress them, and integrate each result."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.projection import model_error
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator
from nirom.models.signals import Signals
from nirom.policy import DYNAMICS, FORCING, SAMPLES, SEARCH, SELECTION
from nirom.reductors.dynamics import Trial, cost_of, engine_of, step_errors
from nirom.reductors.parametric import encoding_for, initial_operator
from nirom.reductors.reductor import Context
from nirom.reductors.velocity_regression.greedy_basis import GreedyBasis
from nirom.reductors.velocity_regression.points import Paths, in_box, into_events, offset
from nirom.regression import training
from nirom.regression.forward_selection import FAMILIES, Data, Regression, damping_emphasis, grow
from nirom.regression.training import Samples
from nirom.sources.forcing import find_signals
from nirom.sources.solver import SolverSource, with_last_inputs
from nirom.sources.velocities import Points


class Trainer:
    """Keeps the samples from round to round. They are in all modes of a basis, so they serve any number."""

    def __init__(self, context: Context, source: SolverSource, reduced: GreedyBasis) -> None:
        self._context, self._source, self._sampler, self._drawn = context, source, source.velocities, 0
        self._timed = source.depends_on_time([own.run for own in reduced.runs])
        automatic = context.options.model == "auto"
        signals = self._record_forcing(reduced) if self._timed and automatic else None
        self._encoding = encoding_for(context.problem, self._sampler.map_steps, signals, rich=automatic)
        self._start_on(reduced)

    def _start_on(self, reduced: GreedyBasis) -> None:
        self._reduced, rank, self._drawn = reduced, reduced.basis.modes, 0
        inputs = rank + self._timed + self._sampler.problem.box.size
        self._samples = Samples(np.empty((0, inputs)), np.empty((0, rank)), self._timed)

    @property
    def samples_left(self) -> int:
        """How many more samples the budgets allow; none, if that is too few for another round."""
        options, taken = self._context.options, len(self._samples)
        left = min(
            options.max_samples - self._sampler.calls, (options.samples or options.max_samples) - taken
        )
        return 0 if taken and left < SAMPLES.fewest else left

    def add_samples(self, reduced: GreedyBasis, modes: int, growth: float) -> None:
        """Sample until there are `growth` times as many, and enough for `modes`, or the budget is spent.

        A new basis starts without samples.
        """
        if reduced is not self._reduced:
            self._start_on(reduced)
        problem, rng, taken = self._context.problem, self._context.rng, len(self._samples)
        inputs = self._on(modes).inputs.shape[1]
        count = int(max(SAMPLES.first, SAMPLES.per_input * inputs, growth * taken) - taken)
        count = min(count, self.samples_left if taken else int(SAMPLES.first_share * self.samples_left))
        states, times, mus = into_events(self._sampler, self._encoding, self._points(count, modes), rng)
        if problem.inputs:  # any input may meet any state
            mus = np.hstack([mus, sampling.spread_parameters(problem.input_box, len(mus), rng)])
        wanted = np.pad(states, ((0, 0), (0, reduced.basis.modes - modes))), times, mus
        self._samples += self._sampler.sample(reduced.basis, wanted, self._timed).finite()
        self._drawn += count
        self._sampler.require_enough(len(self._samples), self._drawn)

    @one_thread
    def trials(
        self, modes: int, goal: float, step_error: float, most_cost: float, note: Callable[[Trial], None]
    ) -> dict[Trial, float]:
        """Return the models that were tried on the runs, each with the misfit of its regression.

        Each family grows until it meets the goal, or costs more than one that does or than `most_cost`.
        Each model that is the best so far is passed to `note`.
        """
        found, cheapest, lowest = dict[Trial, float](), math.inf, math.inf
        as_dynamics = self._assembler(modes, goal / SEARCH.goal, step_error)
        for family in self._families(modes):
            if cheapest == math.inf and any(misfit < SELECTION.exact for misfit in found.values()):
                break
            for fitted in family:
                engine = engine_of(as_dynamics(fitted.operator))
                if found and cost_of(engine) >= min(cheapest, most_cost):
                    break
                error = model_error(engine, self._reduced.runs, DYNAMICS.hopeless * max(lowest, goal))
                trial = Trial(engine.dynamics, error, goal, cost_of(engine), fitted.settings)
                found[trial] = fitted.misfit
                if error < lowest:
                    lowest = error
                    note(trial)
                if error <= goal:
                    cheapest = trial.cost
                    break
        return found

    def _on(self, modes: int) -> Samples:
        """Return the samples on the first `modes` modes, with the inputs that a regression takes."""
        inputs = np.delete(self._samples.inputs, slice(modes, self._reduced.basis.modes), axis=1)
        return Samples(inputs, self._samples.targets[:, :modes], self._timed).encoded(self._encoding)

    def _families(self, modes: int) -> Iterator[Iterable[Regression]]:
        """Yield series of regressions, each of rising cost."""
        options, span, samples = self._context.options, self._context.problem.span, self._on(modes)
        if options.model != "auto":
            for settings in training.open_choices(options.model, options.settings):
                scored = training.score(options.model, settings, *training.hold_out(samples), options.seed)
                yield [Regression(scored.fitted.operator, scored.validation_error, settings=settings)]
            return
        if least := self._context.pod.least_size:
            norms = np.linalg.norm(samples.inputs[:, :modes], axis=1)
            sizes = np.maximum(norms, least * norms.max())
        else:
            sizes = np.full(len(samples), np.median([np.median(run.sizes()) for run in self._reduced.runs]))
        # An error counts relative to the velocity, but no more where that happens to be small.
        rates = np.linalg.norm(samples.targets, axis=1) / sizes
        weights = 1 / (sizes * (rates + max(np.quantile(rates, SAMPLES.slow_quantile), 1 / span)))
        weights /= np.median(weights)
        emphasis = damping_emphasis(samples.inputs, samples.targets, weights, span)
        for family in FAMILIES:
            yield grow(
                family, Data(samples.inputs, samples.targets, modes, weights, emphasis), self._context.rng
            )

    def _assembler(self, modes: int, tolerance: float, step_error: float) -> Callable[[Operator], Dynamics]:
        """Return what makes dynamics of a velocity. Their region holds samples, runs and initial states."""
        problem, runs, encoding = self._context.problem, self._reduced.runs, self._encoding
        basis, accuracy = self._reduced.basis.truncated(modes), DYNAMICS.initial_error * tolerance
        initial = initial_operator(problem, basis, encoding, accuracy, self._context.rng)
        starts = initial.evaluate(encoding.features(self._source.box_pool()))
        region = sampling.bounding_box(
            [self._samples.inputs[:, :modes], starts, *(run.reduced[:, :modes] for run in runs)]
        )
        rest = (
            *region,
            problem.t_final,
            self._sampler.map_steps,
            *step_errors(step_error, tolerance, runs),
            encoding,
        )
        return lambda velocity: Dynamics(velocity, initial, *rest)

    def _points(self, count: int, modes: int) -> Points:
        problem, rng = self._context.problem, self._context.rng
        runs = Paths.of(self._reduced.runs, self._source.full.times, modes)
        lower, upper = sampling.bounding_box(runs.states)
        if self._context.options.sampling == "box":
            unit = sampling.maximin(count, modes + self._timed + problem.axes, rng)
            states, times, mus = in_box(self._sampler, (lower, upper), unit, self._timed)
            return states, times, mus[:, : problem.box.size]
        states, times, mus = runs.between(problem.box, count, rng, bool(problem.inputs))
        return offset(states, upper - lower, self._context.pod.least_size > 0, rng), times, mus

    def _record_forcing(self, reduced: GreedyBasis) -> Signals | None:
        """Probe at the mean states of the first run and the last ones, and at ordinary parameters."""
        means: list[Array] = [run.reduced.mean(axis=0) for run in reduced.runs]
        mus = self._sampler.problem.box.unremarkable(FORCING.probes)
        probes = [(means[-k % len(means)], mu) for k, mu in enumerate(mus)]
        spare = [(mean, with_last_inputs(run.run).mu) for mean, run in zip(means, reduced.runs, strict=True)]
        most_calls = int(FORCING.budget_share * self._context.options.max_samples)
        return find_signals(
            self._sampler, reduced.basis, probes, spare, FORCING.error * self._context.tolerance, most_calls
        )
