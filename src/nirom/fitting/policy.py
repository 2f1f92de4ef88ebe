"""Every tuned constant of the search, with its reason. Errors are shares of the tolerance, unless stated."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class BasisPolicy:
    """How the basis is made, and when its runs are enough."""

    most_modes: int = 120  # unless the user asks for more: past this a surrogate is hardly fast
    corners: int = 8  # among the first runs; all 2^p would take the budget
    decayed: float = 0.05  # a field that ends below this share of its start is measured from zero
    faded: float = 1e-10  # of its peak: such a state is followed no further, as round-off takes over
    resting: float = 1e-3  # the same where it rests at zero, so that no drift hides a weak forcing
    early_weight: float = 0.1  # of snapshots that only catch a fast transient, and count in no error
    # New runs that test the basis: p + `least_tests`, up to `most_tests`; or a share of those so far.
    least_tests: int = 2  # with fewer, a poor basis passes by luck
    most_tests: int = 8  # so that many parameters do not make every test dear
    test_share: Fraction = Fraction(1, 4)  # so that the rounds grow as the logarithm of the runs
    pool: int = 50  # random points for each new run, among which the farthest is found
    more_modes: float = 1.1  # the basis holds if new runs need at most this times the modes, plus one,
    reserve: float = 4  # ...and its other modes lower the error by this factor, as the search may need them,
    spent: float = 2  # ...or, with all modes, new runs are within this factor of the old
    as_well: float = 1.5  # where the modes cannot grow, it holds if new runs are within this factor

    def tests_for(self, axes: int) -> int:
        return min(self.least_tests + axes, self.most_tests)


@dataclass(frozen=True)
class DynamicsPolicy:
    """How the reduced velocity is sampled, learned and integrated."""

    # Samples.
    probe_share: Fraction = Fraction(1, 10)  # of the budget, to find out whether time matters
    signal_share: Fraction = Fraction(1, 4)  # of the budget, to record a forcing
    signal_probes: int = 4  # states and parameters at which its course is compared
    signal_error: float = 0.2  # of a panel of that record; it is then halved, which gains a factor of 16
    first_samples: int = 500  # fewer cannot tell the families apart
    samples_per_input: int = 50  # at least, so that the count keeps pace with the modes
    first_share: Fraction = Fraction(2, 3)  # of the budget left, so that a guided round can follow
    fewest_samples: int = 15  # a handful changes no model, so it does not pay for a round
    guide_error: float = 0.2  # relative; a surrogate that is better says where the solutions go
    guided_share: Fraction = Fraction(5, 6)  # the others stay near the runs, in case the guide errs
    points_per_path: int = 6  # few, since new parameters tell more than new times
    most_paths: int = 400  # bounds the time and memory that guiding takes
    astray: float = 2  # a path this many times as far out as any run is not followed
    starts: int = 500  # initial states that outline the sampled region: they cost no call
    slow_quantile: float = 0.25  # of the rates; a slower sample weighs no more, or rest would dominate
    initial_error: float = 0.003  # of a learned initial state: it is cheap online, and its error stays

    # The race between families.
    most_steps: int = 5000  # of a trial run; a candidate that needs more is unstable or too slow to be of use
    hopeless: float = 1.5  # a trial ends at the first run that is this many times worse than the best
    behind: float = 1.8  # the ratio to a rival's misfit, at equal size, at which a family is given up,
    grace_stages: int = 4  # ...after this many stages, since some start slowly,
    grace_columns: int = 100  # ...and only past this size, as smaller models cost nothing to try

    # Whether a better regression would help. These misfits are relative to the velocity.
    exact_misfit: float = 1e-7  # no regression can be better, to any purpose
    good_misfit: float = 1e-4  # if so good a fit diverges, the projected system itself is unstable
    finer: float = 2.5  # if a misfit this many times lower...
    no_better: float = 1.25  # ...gains less than this factor on the runs, the errors have reached a plateau

    # The integrator.
    step_error: float = 0.01  # of one step: the errors of some tens of steps add up
    loosest: float = 0.01  # relative; a looser tolerance would make the steps unreliable, and no faster
    small_quantile: float = 0.03  # of the state's size over the runs, to which that error is relative
    tighten: float = 30  # a miss is tried again with steps this much more exact, so twice as many
    tighter_gain: float = 0.7  # if the error falls to this share, the steps were at fault
    tightest: float = 1e-3  # of `step_error`: below it they are not tightened again
    loosen: float = 3  # a model that meets the goal is tried with steps this much less exact, for speed,
    loosenings: int = 3  # ...this many times at most,
    loosen_cost: float = 0.1  # ...while each costs no more than this share of the goal


@dataclass(frozen=True)
class RunsPolicy:
    """How a surrogate is made from whole runs."""

    # What is cut off. These errors are independent, so their squares add up.
    projection: float = 0.15  # of the modes; less than for dynamics, as a mode costs an interpolation little
    most_modes: int = 200  # unless the user asks for more; the time of a basis grows with their square
    knot_error: float = 0.1  # of the splines in time
    component_error: float = 0.1  # of the principal components of whole runs
    nugget: float = 0.1  # the least noise that a kernel assumes: without any, round-off would show,
    nugget_range: tuple[float, float] = (1e-14, 1e-9)  # ...and this bounds its square
    arc_share: float = 0.8  # of an aligned run's progress; the rest is by time, so a lull keeps some knots
    window_error: float = 0.1  # of the local modes of time windows,
    windowed: float = 2  # ...which are looked for once the error is within this times the goal
    behind: float = 3  # a clock whose error is this many times the best one's...
    rest: float = 3  # ...is not tried until the runs have grown by this factor, or the others stall
    gap_error: float = 0.1  # between snapshots; above it, a solver is asked for more times

    # The error that an interpolation expects of itself, over a pool of parameters.
    pool: int = 1200  # fewer would leave gaps beside 200 runs
    typical_worst: float = 0.95  # the quantile that is the worst of 20 runs,
    outlying: float = 2  # ...unless the very worst is over this many times that
    evaluations: int = 120  # of a velocity in a run, roughly, by which the costs of the two kinds compare

    # Asking for runs.
    dear: float = 1000  # the cost of a sampled velocity, from which interpolation is tens of times faster,
    for_speed: float = 2  # ...and may take this many times the runs so far, to replace it
    growth: tuple[float, float] = (0.3, 0.6)  # more runs, as a share of those so far: near the goal, and far
    tight: float = 0.2  # of the goal: a small budget all goes into the model, unless it is this good early
    surprise: float = 1.5  # at most, the factor on expected errors after a validation that failed
    patience: float = 2.5  # no more runs are made once they have grown by this factor without progress,
    resolved: float = 0.1  # ...or by its square above this relative error: waves need a density of runs first

    hopeless: float = 3  # times the budget: if so many runs are expected, an affine velocity is learned
    convergence: tuple[float, float] = (2, 8)  # bounds on the order of the error in the spacing of the runs

    # Dynamics.
    head_start: int = 3  # times the runs of a validation: so many go to interpolation first,
    restless: float = 1.8  # ...unless they grow by this factor without progress
    fewest_for_dynamics: int = 4  # runs
    slopes: int = 4000  # samples: a few for each term of the largest library
    regressor_slopes: int = 1000  # for one of the paper's regressors, as in its recipe
    held_share: float = 0.25  # of the runs, on which the regularisation is chosen,
    judges: int = 6  # ...by integrating at most this many of them, and as many of the others
    step_error: float = 0.003  # of one step: less than with samples, as these are mostly waves
    region: tuple[float, float] = (0.25, 0.01)  # added to each side: of a mode's range, and of the widest
    gaining: float = 0.5  # a method that loses is still hopeful if its error fell to this share

    # Stored runs.
    most_stored: int = 1000  # of more, so many are used, far apart: the work grows with their cube
    folds: int = 5
    calibration: float = 0.75  # the quantile of found over expected errors, by which an estimate is scaled;
    steady: int = 6  # ...at least by this times (parameters + 1) over the number of runs,
    least_factor: tuple[float, float] = (0.5, 2)  # ...within these bounds, as few runs flatter a kernel;
    most_factor: float = 3.5  # ...and rarely by more than this, as the fewer runs of a fold flatter it more
    blind: float = 3  # two rows of a grid show no curvature, so they may expect this many times too little
    level_gain: float = 3  # at least, by which a row of a grid lowers the error where it was missing
    suggestions: int = 5


@dataclass(frozen=True)
class DrivenPolicy:
    """What is particular to a problem with inputs."""

    finer: int = 4  # times the usual snapshots, where slopes are taken from them
    milder: tuple[float, ...] = (0.6, 0.2)  # shares of the signals of a run that failed, tried in turn
    enough_given: int = 20  # stored runs, which take the place of the first ones
    fewest_stored: int = 3  # runs, by which cross-validation vouches for other signals

    # Regressions on runs.
    slopes: int = 6000  # samples: transients are many, and short
    noisy: float = 0.03  # runs with more noise are thinned to the usual number of snapshots
    ample: float = 0.5  # of the goal, at which growth stops: few runs judge, and signals differ widely
    small_model: int = 60  # columns: a smaller one is grown whatever it gains,
    patience: int = 5  # ...a larger one until so many stages have made no progress,
    most_columns: int = 900  # ...or it has so many
    finer_modes: tuple[float, float] = (7, 49)  # on the projection, tried after a miss; and in all
    as_good: float = 1.25  # of the least error: the smallest such model is taken, as it extrapolates best
    timed_gain: float = 0.4  # time joins in only if the error falls to this share, as it bars running on
    steady: int = 12  # long paths, of which none may blow up
    instant: float = 0.3  # a field answers at once if those of the inputs explain this share of its changes
    readout_error: float = 0.25  # it is cheap, and its worst errors are brief, so an average hides them
    lags: tuple[int, int] = (6, 3)  # filters of each input that a readout may use, and their times' ratio
    lag_gain: float = 0.7  # they are used if they take the error to this share

    # Runs past t_final. Distances are shares of the farthest that a field gets from its start.
    most_spans: int = 10  # of the problem's interval
    settled: float = 0.01  # a stay that has less to go has shown all there is
    unsettled: float = 1.7  # one that gets so many times farther in twice the time has no end in sight
    slower: float = 2  # times as long as those that are tried, that other stays may take to settle
    long_every: int = 3  # of so many runs, one is long

    # Where its paths go. Excursions are in half-widths of the sampled region.
    exercises: int = 120  # paths of the model that outline the trusted region,
    sane: float = 1.6  # ...unless they get this far
    room: tuple[float, float] = (
        0.25,
        0.01,
    )  # added to each side: of a narrow mode's range, and of the widest
    drifting: float = 1.02  # the trusted excursion past t_final, if no run has shown where the system settles
    fence: float = 3  # at least: no polynomial holds that far out, and it may blow up there
    affine_fence: float = 100  # times that, for a stable affine model, which may well hold far out


@dataclass(frozen=True)
class Policy:
    """What the search aims at, and how it shares its effort between runs, modes and samples."""

    basis: BasisPolicy = BasisPolicy()
    dynamics: DynamicsPolicy = DynamicsPolicy()
    runs: RunsPolicy = RunsPolicy()
    driven: DrivenPolicy = DrivenPolicy()

    # The margins stand for the parameters that no run has tried.
    goal: float = 0.5  # on the runs that guide the choice, which flatter the model chosen
    accepted: float = 0.65  # on the validation runs, which are few
    projection: float = 0.3  # for the basis alone, since the dynamics add to it
    headroom: float = 1.3  # no aim is set closer than this factor to what the modes allow
    finest_goal: float = 1e-10  # relative; where modes are given, an aim below this would chase round-off

    # Full runs.
    run_error: float = 1e-3  # of a step, so that they can count as exact
    run_error_range: tuple[float, float] = (1e-11, 1e-6)  # relative: above round-off, yet smooth in mu
    stored_error: float = 1e-8  # relative, at most, with a store: its runs then serve tolerances down to 1e-6
    same_run: float = 0.05  # a problem whose code has changed is the same if a stored run is within this
    assumed_tolerance: float = 1e-5  # for that and for a forcing, where none is stated: few modes do better
    least_checks: int = 8  # validation runs: the worst of fewer says little of the worst of all
    checks_per_parameter: int = 2  # more of them, as a larger box has more places to fail in
    most_checks: int = 24  # past this the worst hardly grows
    check_share: Fraction = Fraction(1, 3)  # of the budget at most, so that the basis gets the larger part
    token_budget: int = 4  # beside the user's snapshots, fewer runs than this all go to validation
    fewest_checks: int = 3  # or p + 1: so many are enough for a first interpolation...
    calm: float = 0.4  # ...that expects no more than this, and has no more on them,
    as_expected: float = 1.5  # ...nor over this many times what it expects
    detail: float = 0.02  # of each snapshot of a large problem, when it is condensed
    noisy: float = 0.3  # runs this noisy explain a miss, as no smooth model can follow them

    # Progress.
    progress: float = 0.8  # a round counts if it takes the best error to this share; less may be chance
    restless: int = 2  # rounds without progress, after which modes are added whatever seems at fault
    patience: int = 4  # rounds without progress, after which the search ends

    # Dynamics give way to an interpolation of more runs...
    many_modes: int = 24  # ...at once if the first runs need more than these, as fronts and waves do,
    few_parameters: int = 4  # ...and there are no more parameters than these;
    slow_gain: float = 3  # ...or once a round gains less than this factor, short of the tolerance.
    most_nonlinear: int = 64  # modes; on more, no quadratic velocity can be learned, so none is tried again
    second_try: int = 24  # runs, far apart, from which dynamics start again if that misses too

    # Chaos. These are relative, and no shares of the tolerance.
    twins_apart: float = 1e-5  # in the unit cube: above the error of a run
    parted: float = 0.02  # twins that differ by this would take thousands of runs along each parameter,
    parting: float = 100  # ...and it is not noise if that is so many times their difference at the start

    # A search that is cut short.
    stale: float = 2  # the factor on an error that was estimated from fewer runs, when models are compared
    closing: float = 0.2  # of `max_seconds`, at most, to validate or to make a first model in
    overtime: float = 0.05  # of it, that a whole validation is worth
    hanging: float = 3  # a last validation that takes this many times too long is given up
    fewest_runs: int = 2  # of a model
    after_interrupt: float = 5  # seconds of validation after Ctrl-C, unless the fewest runs take longer

    # What is at fault. These are ratios of the error to the projection error.
    near_projection: float = 1.5  # below it, no regression could gain much
    unstable: float = 8  # from here on, an error that is the basis's shows an unstable projection,
    least_floor: float = 0.25  # ...where the projection error counts as at least this share of the goal
    far_from_projection: float = 30  # above it, a plateau with a poor pointwise fit is the regression's own
    held_projection: float = 0.8  # of the goal: validation runs that project worse call for modes

    # More modes.
    overshoot: float = 1.2  # the projection error is lowered by this times the factor that the error is off,
    lowering: tuple[float, float] = (1.5, 5)  # ...enough to show, but not so far that modes are wasted
    mode_growth: float = 1.5  # at most, in one round, as each mode costs time online

    # More samples, as a factor on those so far.
    growth: float = 1.5  # geometric, so that the last round is a fixed share of the work
    slow_growth: float = 1.25  # where the basis is at fault: enough to cover the new modes
    fast_growth: float = 2  # saves rounds while the error is...
    far: float = 10  # ...this many times the goal

    def checks_for(self, axes: int) -> int:
        """The runs of a whole validation, for so many free parameters."""
        return min(self.least_checks + self.checks_per_parameter * axes, self.most_checks)


POLICY = Policy()
