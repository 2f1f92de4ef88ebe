"""Every tuned constant of a fit, with its reason. Errors are shares of the tolerance, unless stated.

`python -m benchmarks ablation` switches each heuristic off in turn.
"""

from dataclasses import dataclass

MIB = 2**20


@dataclass(frozen=True)
class SearchPolicy:
    """What the search aims at, and what it may spend."""

    tolerance: float = 1e-3  # relative, by default
    max_runs: int = 200  # by default
    max_samples: int = 12_000  # by default
    assumed_tolerance: float = 1e-5  # relative: for runs and forcings where only modes are given
    goal: float = 0.5  # of a model's own estimate, which flatters the model that was chosen by it
    finest_goal: float = 1e-10  # relative; where modes are given, an aim below this would chase round-off
    progress: float = 0.8  # a round counts if it takes the error to this share; less may be chance
    unresolved: float = 0.1  # relative: a model that is farther off has not caught the behaviour at all
    dear: float = 120_000  # vector operations of a query: an interpolation is tens of times faster,
    for_speed: float = 2  # ...and may take this many times the runs so far, to replace the model


@dataclass(frozen=True)
class ValidationPolicy:
    """How a model is checked."""

    accepted: float = 0.65  # on new runs, which are few
    least_checks: int = 8  # the worst of fewer runs says little of the worst of all
    checks_per_parameter: int = 2  # more of them, as a larger box has more places to fail in
    most_checks: int = 24  # past this the worst hardly grows
    confidence: float = 0.95  # of what the checks say about the share of the box that is right
    many_checks: int = 59  # vouch for 95% of the box, so they need leave no margin
    budget_share: float = 1 / 3  # at most, so that the model gets the larger part
    token_budget: int = 4  # beside the user's snapshots, fewer runs than this all go to validation
    fewest_checks: int = 3  # or p + 1: so many are enough for a first interpolation...
    easy: float = 0.8  # ...that expects no more than this share of the goal, and has no more on them,
    as_expected: float = 1.5  # ...nor over this many times what it expects
    scanned: int = 150  # parameters, at none of which learned dynamics may diverge
    folds: tuple[int, int] = (10, 5)  # for few runs, which all matter, and for many, whose fits are dear
    few_runs: int = 40
    most_rows: int = 5  # of a grid that are left out as a whole, one for each axis
    harder: float = 1.3  # times the estimate for the box: a left-out run that is harder does not count,
    surprising: float = 6  # ...unless it goes this many times worse than expected,
    least_counted: float = 0.75  # ...or is among this share of the easiest

    def checks_for(self, axes: int) -> int:
        """Return the runs of a whole validation, for so many free parameters and inputs."""
        return min(self.least_checks + self.checks_per_parameter * axes, self.most_checks)


@dataclass(frozen=True)
class NormPolicy:
    """How tolerances become the errors that are allowed in each field and output."""

    guard: tuple[float, float] = (10, 0.01)  # of its variation: so many tolerances, and at least this
    constant: float = 1e-7  # of its size: what varies by less is constant, as far as a solver can tell
    round_off: float = 8  # times the round-off of the runs' type, and...
    noise: float = 4  # ...times their noise: the guard asks for no less
    faintest: float = 1e-3  # of the variation of its field: the guard asks no less of an output in a far tail
    # An error that no model lowers may be the solver's noise, if below this share of the quantity's size,
    waivable: tuple[float, float] = (0.003, 0.1)  # ...or below the second, once nothing more can be tried,
    unlearned: float = 0.6  # ...and if it is over this share of the quantity's variation
    waiving_runs: tuple[int, int] = (8, 6)  # so many, and so many for each parameter, must have shown that
    small_output: float = 0.1  # of its peak: the least size to which the errors of an output are relative
    shape: float = 1e-3  # the loosest relative tolerance of the points of a shape that varies
    loose: float = 0.03  # relative: a field that no tolerance names still shapes the model this well
    spread: float = 2  # an error may be so many times more peaked, or more telling, than the runs' changes
    rows: int = 26  # snapshots of each run from which all this is measured
    noisy_runs: int = 5  # and the runs and...
    noisy_cells: int = 200  # ...cells of each field, from which noise is
    most_cells: int = 4096  # of a larger field, the search watches some cells only; a validation all
    worst_rows: int = 8  # times of the largest norm of an error, at which the search seeks its worst cell


@dataclass(frozen=True)
class ExtremesPolicy:
    """How the cells are found at which a field can have its extreme."""

    missed: float = 0.01  # a cell is added if the extreme would be off by more without it
    settled: float = 0.1  # the scan ends with a batch of paths in which no extreme was further off,
    batches: int = 12  # ...or after so many,
    states: int = 4000  # ...each of about so many states,
    work: float = 3e9  # ...or of fewer if they take more multiplications than these


@dataclass(frozen=True)
class CalibrationPolicy:
    """How estimated errors and intervals are calibrated."""

    unstated: float = 0.05  # relative: the error that counts as allowed where no tolerance is stated
    # The estimate is the typical error times this: if the tolerance is met, and if it is missed.
    cautious: tuple[float, float] = (1.2, 2)
    surprises: float = 0.98  # quantile of the checks, up to which none that is twice too far off is trusted
    prior_checks: float = 2  # the model's own estimator counts as so many checks, for the level of the error,
    prior_levels: float = 4  # ...and its own runs as so many, for that of each field and output
    intervals: int = 100  # of a profile of the error in time
    inexact: float = 3  # times the tolerance of our integrator's steps, or round-off: no interval is narrower
    most_cases: int = 48  # of the checks, and as many of its own runs
    most_values: float = 1e8  # of the errors of fields that are looked at
    rows: int = 26  # times of each run at which they are,
    cells: int = 300  # ...and the cells of each field whose distribution is taken
    modes_per_frame: int = 4  # a model keeps one picture of where errors lie for so many modes,
    most_frames: int = 8  # ...up to so many
    outlying: float = 4  # times the median: a run that is further off weighs no more in the pattern
    blur: float = 0.02  # of the mean variance, which every cell and time gets: few runs show the pattern
    distilled: int = 150  # parameters at which an estimator that cannot be stored is copied


@dataclass(frozen=True)
class PiecesPolicy:
    """How a response that is not smooth in mu is parted into pieces that are."""

    first_runs: tuple[int, int] = (6, 4)  # so many, and so many for each parameter, before any is sought
    rest: float = (
        1.4  # a search in vain, for pieces or for ridges, rests until the runs have grown by this factor
    )
    patience: float = 6  # times those, before which no search gives up
    slow: float = 0.5  # near the goal they are sought only if two rounds leave this share of the error
    most_runs: int = 500  # as the work grows with their cube
    most: int = 6
    seeds: int = 5  # runs from which a piece is grown,
    rates: tuple[float, ...] = (0.5, 1.5, 4)  # ...under kernels of these inverse widths,
    nugget: float = 1e-9  # ...and this nugget
    evidence: float = 1.4  # for each run: the fall of minus twice the log likelihood that pays for its label
    sweeps: int = 3  # of moving runs to the piece that predicts them best
    edge_rates: tuple[float, ...] = (0.4, 0.8, 1.6, 3.2, 6.4)  # of the kernel that tells the sides apart
    blurs: tuple[float, ...] = (1e-3, 3e-2)  # of its labels, where the kernel has a variance of 1
    iterations: int = 25  # of expectation propagation
    sure: float = 2.3  # standard deviations from an edge, from which its side is trusted
    jump: float = 5  # times their own error: pieces that differ by more at an edge jump there
    band: float = 0.02  # of the box: the search narrows the doubt about a jump down to this share
    edge_runs: tuple[float, float] = (
        0.25,
        0.75,
    )  # of new runs go to the edges: if those are sharp, and if not


@dataclass(frozen=True)
class RidgesPolicy:
    """How a narrow ridge of a response is found. Lengths are in half-widths of the box."""

    most: int = 3
    curved_axes: int = 4  # with more parameters a ridge is a plane, as a quadratic has too many terms
    widths: tuple[float, float] = (1e-3, 0.5)
    first_width: float = 0.1
    narrow: float = 0.06  # a wider one is no ridge, and only makes an estimate flatter the model
    rate: float = 0.6  # the inverse width of the kernel, at first
    prior: float = 5  # on the curvature of a ridge
    iterations: int = 40
    evidence: float = 1.0  # for each run: the fall of minus twice the log likelihood that pays for a ridge


@dataclass(frozen=True)
class ClockPolicy:
    """How a fit ends that is cut short."""

    closing: float = 0.2  # of `max_seconds`, at most, to validate or to make a first model in
    overtime: float = 0.05  # of it, that a last model or a whole validation is worth
    hanging: float = 3  # a last validation that takes this many times too long is given up
    after_interrupt: float = 3  # seconds for a last model after Ctrl-C, and as many for checking it


@dataclass(frozen=True)
class AuditPolicy:
    """What is kept with a model, to judge it by."""

    most_frames: int = 4  # states of the worst check,
    frame_values: int = 4000  # ...with so many values in all, if several: they should not outweigh the basis
    most_times: int = 1000
    timed_runs: int = 20  # on which the error between a solver's own times is estimated
    scanned: int = 400  # parameters; if no run dips near the limit, predictions are spared that check,
    alike: float = 1.05  # ...as they are if none dips over this many times as deep as the full runs
    decaying: float = 1e3  # runs that dip this deep show that errors shrink with the state


@dataclass(frozen=True)
class DesignPolicy:
    """Where parameters are drawn."""

    first_corners: int = 8  # among the first runs of a search; all 2^p would take the budget
    most_corners: int = 16  # in the paper's recipe
    choices: int = 50  # random points for each point of a design, among which the farthest is found
    most_optimised: int = 3000  # points; a larger design is optimised in parts, as the work is quadratic
    pool: int = 1200  # parameters that stand for the box; fewer would leave gaps beside 200 runs
    floor: float = 0.1  # of a positive range's lower end: below it, powers and the logarithm hold still


@dataclass(frozen=True)
class RunsPolicy:
    """How full runs are made and kept."""

    step_error: float = 1e-3  # of our own integrator, so that the runs can count as exact
    step_error_range: tuple[float, float] = (1e-11, 1e-6)  # relative: above round-off, yet smooth in mu
    stored_step_error: float = 1e-8  # relative, with a store or an absolute tolerance: it serves down to 1e-6
    same_run: float = 0.05  # a problem whose code has changed is the same if a stored run is within this
    detail: float = 0.02  # of each snapshot of a large problem, when it is condensed
    most_workers: int = 4096
    most_stored: int = 1000  # of more stored runs, so many are used: the work grows with their cube
    other_start: tuple[float, float] = (0.01, 5)  # of a run's variation, and of its noise: that is no repeat
    other_starts: float = 1.5  # times the sets of parameters: so many runs are a study of the start
    twins_apart: float = 1e-5  # in the unit cube, for the probe for chaos: above the error of a run
    parted: float = 0.02  # relative: twins that differ by this would take thousands of runs,
    parting: float = 100  # ...and it is not noise if that is so many times their difference at the start


@dataclass(frozen=True)
class TimeGridPolicy:
    """When and how a solver is asked for more times."""

    error: float = 0.1  # between snapshots
    halvings: int = 2  # of an interval at a time
    between_breaks: int = 4  # intervals, at least
    sketch: int = 24  # random directions, in which a large state moves as it does in all
    most_times: int = 6500
    run_bytes: int = 256 * MIB


@dataclass(frozen=True)
class NoisePolicy:
    """How noise in runs is told from the solution, and taken out."""

    limiting: float = 0.3  # runs this noisy explain a miss, as no smooth model can follow them
    faint: float = 0.03  # less noise is left in
    fewest_times: int = 16  # with fewer, noise cannot be told from a fast change
    white: float = 1.3  # noise shows alike in the 4th and the 8th differences, to within this factor
    measured_runs: int = 5
    measured_unknowns: int = 1000  # of each field
    most_modes: int = 120
    signal: float = 2  # a mode is kept if it holds so many times the energy of its noise
    most_splines: int = 200
    persistent: float = 0.3  # a correlation of successive snapshots, above chance, that shows a signal
    unseen: float = 3  # a smoothed field within so many times its remaining noise is zero
    bands: int = 32  # of the spectrum of a model's errors, at most,
    band: int = 48  # ...each with so many frequencies at least
    false_alarm: float = 0.02  # the chance that noise alone lifts some band above its floor,
    flat: float = 0.2  # ...which is one only if this share of the bands lies on it


@dataclass(frozen=True)
class BasisPolicy:
    """How a basis is made, and when its runs are enough."""

    runs_error: float = 0.15  # of the projection, where a model is learned from runs: a mode costs little
    dynamics_error: float = 0.3  # the same for a sampled velocity, where each mode costs time online
    most_modes: int = 200  # unless the user asks for more; the time of a basis grows with their square
    most_dynamic_modes: int = 120  # past this, learned dynamics are hardly fast
    headroom: float = 1.3  # no aim is set closer than this factor to what the modes allow
    reserve: float = 4  # modes are kept until they project this many times better than is needed
    decayed: float = 0.05  # a field that ends below this share of its start is measured from zero
    resting: float = 1e-3  # of its peak: a state at rest is followed so far, to show a weak forcing
    negligible: float = 2e-3  # a run's directions below this are left out
    round_off: float = 1e-12  # singular values below this share of the largest are noise
    most_snapshots: int = 400  # of one run; more are thinned evenly
    rows_at_once: int = 128
    block_bytes: int = 64 * MIB  # of snapshots absorbed at once
    kept_bytes: int = 256 * MIB  # of compressed runs; others are compressed again when they are needed
    least_tests: int = 2  # plus p: new runs that test a basis; with fewer, a poor one passes by luck
    most_tests: int = 8  # so that many parameters do not make every test dear
    more_modes: float = 1.1  # the basis holds if new runs need at most this times the modes, plus one,
    spent: float = 2  # ...and it has a reserve or, with all modes, they are within this factor of the old
    as_well: float = 1.5  # where the modes cannot grow, it holds if new runs are within this factor
    edge_jump: float = 1.5  # times its two neighbours together: a jump that parts two undeclared quantities
    interleaved: float = 0.3  # the share of the jumps between neighbours that is left if those take turns


@dataclass(frozen=True)
class RegionsPolicy:
    """When and how a large basis gets local bases."""

    least_modes: int = 24  # fewer lift as fast as their result is written
    least_bytes: int = 8 * MIB  # of the basis; a smaller one is lifted from the cache
    count: float = 2  # regions, times the root of the strips: more have fewer modes, but take more mixing
    iterations: int = 8  # of k-means
    error: float = 0.1  # that they may add; the squares add up,
    of_a_miss: float = 0.03  # ...or this share of the validation error, if that is more
    tries: tuple[float, ...] = (1, 0.1)  # shares of that error, until the linear outputs keep it too
    gain: float = 0.4  # of the cost of lifting, at most


@dataclass(frozen=True)
class TimeSeriesPolicy:
    """How snapshots are interpolated in time."""

    degrees: tuple[int, ...] = (1, 3, 5, 7)
    slowest_fall: float = 2  # of the error between snapshots, as their spacing is halved: that of a jump
    start_fall: tuple[float, float] = (1.5, 8)  # the same at a rough start, and its most below the rest's
    trend_panels: tuple[int, ...] = (4, 8, 16, 32, 64)  # of a trend that runs with their own times share,
    trend_gain: float = 0.7  # ...which is used if it leaves this share of the error between snapshots
    smoothing: float = 1e-4  # of a snapshot's weight: it only bridges panels that no snapshot falls in
    most_pooled: int = 20_000  # snapshots
    most_columns: int = 600


@dataclass(frozen=True)
class GreedyPolicy:
    """How runs are added for a model that is learned from runs alone."""

    growth: tuple[float, float] = (0.3, 0.6)  # more runs, as a share of those so far: near the goal, and...
    far: float = 10  # ...at this many times the goal
    steady_share: float = 0.5  # of that growth for a steady problem, whose rounds are quick
    overshoot: int = 2  # ...but no more than this times those that should reach the goal
    patience: float = 3  # the runs may grow by this factor without progress, or by its square if unresolved
    near_floor: float = 1.5  # within this factor of a floor, no more runs could gain much
    typical_worst: float = 0.95  # the quantile of estimated errors that is the worst of 20 runs,
    outlying: float = 2  # ...unless the very worst is over this many times that
    convergence: tuple[float, float] = (2, 8)  # bounds on the order of the error in the spacing of the runs
    suggestions: int = 5  # parameters at which a user is told to add runs


@dataclass(frozen=True)
class KrigingPolicy:
    """How the kernel of a Gaussian process is tuned."""

    rates: tuple[float, float] = (0.01, 50)  # inverse widths in the unit cube: from flat to narrow
    nugget: float = 0.1  # the least noise that a kernel assumes: without any, round-off would show,
    nugget_range: tuple[float, float] = (1e-14, 1e-9)  # ...and this bounds its square
    most_nugget: float = 1e-2
    bendable: float = 1.5  # the ratio of a positive range's ends, from which its power is tuned
    prior: float = 0.15  # on the spread of the log rates, and on the powers: it steadies a fit to few runs
    iterations: int = 30
    most_tuned: int = 250  # runs, as each step of the tuning takes their cube


@dataclass(frozen=True)
class InterpolationPolicy:
    """How transient runs are interpolated."""

    error: float = 0.1  # of the knots, the components and the windows each; their squares add up
    # Plain time, the length of the path, and registration: the cheapest to fit first.
    warps: tuple[str, ...] = ("time", "length", "matched")
    few_times: int = 30  # that a solver writes: up to so many are each a knot
    arc_share: float = 0.8  # of an aligned run's progress; the rest is by time, so a lull keeps some knots
    behind: float = 3  # a time warp whose error is this many times the best one's...
    rest: float = 3  # ...is not tried until the runs have grown by this factor, or the others stall
    narrowest: float = 0.25  # of a panel's least width in any run: warps that crossed would make a path jump
    overrun: float = 10  # times the share of the interval that lies past the last knot: the error there
    tuning_share: float = 2 / 3  # of runs that end at different stages: a kernel is tuned on what these share
    windowed: float = 2  # time windows are looked for once the error is within this times the goal,
    window_modes: int = 24  # ...and there are so many modes; fewer lift as fast as their result is written
    window_counts: tuple[int, ...] = (2, 4, 8, 16)
    window_gain: float = 0.8  # of the cost of lifting, at most
    reading: float = 10  # reading a local mode from memory costs as much as lifting it at so many times


@dataclass(frozen=True)
class KnotsPolicy:
    """How the knots of the splines in time are refined."""

    first_panels: int = 4
    most_panels: int = 1000
    measured_runs: int = 16
    finest: float = 2.0**-20  # of the progress between two breaks: no panel is split below it
    split: float = 0.25  # panels with this share of the largest error are split together
    slack: float = 4  # no panel's own error is left above this many times what the mean may have


@dataclass(frozen=True)
class WarpsPolicy:
    """How runs are aligned in time."""

    most_breaks: int = 200  # more are left to the refinement of the knots
    apart: float = 1e-7  # of the interval: breaks that meet, or leave it, are kept so far apart
    subdivisions: int = 8  # of each interval between snapshots, for the length of the path
    most_matched: int = 40  # runs in a registration: its law has few coefficients
    steps: int = 200  # of a run; the leader, to which all are matched, has twice as many
    strides: int = 7  # a step of a run passes fewer than so many of the leader's
    stiffness: float = 0.0025  # the price of a squared change of stride, beside 1 - cosine: it breaks ties
    most_leaders: int = 3  # the centre leads first, and then whichever run is ahead...
    late: float = 0.8  # ...at this share of its matches: one that has passed the leader matches nothing
    panels: int = 4  # of the law in time
    runs_per_term: float = 1.5  # of the law in the parameters
    steadiness: float = 1e-2  # weight of its changes in time, which carries it on past the end of a run
    reweightings: int = 4  # it is fitted so often,
    outlying: float = 3  # ...with less weight on matches that are so many times the median off
    most_logarithm: float = 4  # of the ratio of two runs' times
    slowest: float = 0.3  # of its mean rate so far: no warp runs slower, as it might where runs end unalike
    margin: float = 1.25  # the law is drawn to this times the leader's end, as it may have another run lead
    negligible: float = 1e-4  # a smaller part of the law is left out


@dataclass(frozen=True)
class SteadyPolicy:
    """How the power laws of steady runs are found."""

    law_rounds: int = 3  # of fitting the exponents and the kernel in turn
    steepest: float = 6  # exponent
    linear: float = 0.2  # an exponent this near to 1 is 1, for a parameter that changes its sign


@dataclass(frozen=True)
class EquationPolicy:
    """How the reduced equation of a steady problem is learned."""

    projection: float = 0.03  # what the modes leave out acts as noise in the regression
    most_modes: int = 60  # a query takes their cube
    ridges: tuple[float, ...] = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
    # The degrees of A and of b that are tried...
    degrees: tuple[tuple[int, int], ...] = ((1, 1), (1, 2), (2, 2), (1, 4), (2, 4), (3, 4), (1, 6))
    most_terms: int = 90  # ...as far as they have no more terms than these
    powers: tuple[float, ...] = (1, 0.5, 0, -1)  # of a positive parameter, where 0 is its logarithm
    decay: float = 0.2  # of the prior's scale, for each degree above the first
    passes: int = 2  # over the parameters, to choose how each enters
    least_size: float = 1e-3  # of the typical state: a smaller one weighs no more
    rounds: int = 5  # of drawing the matrices towards low rank,
    damping: tuple[float, ...] = (0.3, 1)  # ...with these factors on the ridge,
    emphasis: float = 0.4  # ...and the rows of weak modes magnified by this power of their weakness,
    least_prior: float = 2e-3  # ...while no direction is held back by more than this
    folds: int = 10
    outlying: float = 3  # times the worst of 20 left-out runs: short of the goal, no more is expected
    behind: float = 3  # it gives up if its typical error is this many times another method's worst


@dataclass(frozen=True)
class SamplesPolicy:
    """How the reduced velocity is sampled."""

    first: int = 500  # fewer cannot tell the families apart
    per_input: int = 50  # at least, so that the count keeps pace with the modes
    first_share: float = 2 / 3  # of the budget left, so that a guided round can follow
    fewest: int = 15  # a handful changes no model, so it does not pay for a round
    offsets: tuple[float, float] = (0.003, 0.05)  # from the paths, in a mode's range; drawn log-uniformly
    narrowest: float = 0.04  # a mode's range counts as at least this share of the widest
    slow_quantile: float = 0.25  # of the rates; a slower sample weighs no more, or rest would dominate
    event_share: float = 1 / 3  # of the samples, which the stretches between breaks divide among them
    inset: float = 0.1  # of a stretch, at each end: so near, the side of a learned break is not certain
    jump: float = 5e-4  # of the interval: a shorter piece of a recorded forcing is what is left of a jump
    probe_share: float = 0.1  # of the budget, to find out whether time matters
    probed_runs: int = 16  # at most,
    probed_share: float = 0.4  # ...with this share of that budget; the rest goes to a scan in time
    probe_times: int = 4  # at which each run is probed, beside those around its onset
    probe_repeats: int = 4  # of one call, which show how much random answers differ
    straight: float = 1e-4  # a velocity that bends less between two states is affine, as far as floats tell
    most_suspects: int = 24  # failed samples whose parameters are tried again at the initial state
    many_dropped: float = 0.02  # the share of the samples from which NaN is worth a warning
    of_functions: int = (
        2500  # samples of the outputs that are functions, which take no call of the simulator,
    )
    function_paths: int = 200  # ...on so many paths
    small_function: float = 0.1  # of its largest value: a sample at which it is smaller weighs no more
    function_margin: float = 2  # a family grows on until it is so many times better than is needed
    batch_bytes: int = 128 * MIB  # of full states handed to the simulator at once


@dataclass(frozen=True)
class ForcingPolicy:
    """How a forcing in time is recorded."""

    budget_share: float = 0.25  # of the samples
    probes: int = 4  # states and parameters at which its history is compared
    error: float = 0.2  # of a panel of the record; it is then halved, which gains a factor of 16
    fewest_panels: int = 16  # at first, on a tight budget
    most_shapes: int = 4
    faintest: float = 1e-3  # of the first shape: a weaker one is not worth an input
    explained: float = 1e-3  # the share of the history at other probes that the signals may miss;
    nearly_explained: float = 0.03  # ...or else this, if they are from one probe
    short: float = 2e-3  # of the interval: a shorter panel may err by more, if the error's area is no larger
    finest: float = 1e-13  # panel, as a share of the interval, whatever it errs by


@dataclass(frozen=True)
class ParametricPolicy:
    """How an initial state and the times of breaks are learned as functions of mu."""

    samples: int = 200  # for each parameter: they take no full run
    most_samples: int = 1500
    switch_error: float = 1e-10  # relative, of the time of a switch, as two may be very close
    most_switches: int = 64  # each is an input of the regression
    most_fixed_switches: int = 16  # more fixed breaks are left to the time alone


@dataclass(frozen=True)
class SelectionPolicy:
    """How forward selection grows a regression."""

    exact: float = 1e-11  # a relative misfit that is only round-off
    dependent: float = 3e-7  # a column this near to the span of those taken would amplify round-off past 1e-9
    sketch: int = 12  # random directions by which the promise of a column is estimated
    most_columns: int = 2500
    most_parents: int = 400  # terms whose multiples are tried in one stage,
    higher_odds: float = 0.2  # ...with these odds for each degree that a term has in the state
    kernel_trials: int = 1500  # kernels tried in one stage
    start_samples: float = 1.5  # for each starting term at least, or the family would only interpolate
    grown_samples: int = 3  # for each column that a model grows to, against overfitting;
    leeway_samples: int = 8  # ...but a large start may still add a column for so many samples,
    leeway_columns: int = 200  # ...and pass the most columns by so many
    gain: float = 0.95  # a stage that leaves more of the misfit than this has stalled
    stalls: int = 3  # in a row end a family,
    small_stalls: int = 6  # ...or so many if it is small, and cheap to grow further,
    small_samples: int = 10  # ...as it has so many samples for each column
    fewest_added: int = 4  # columns in a stage
    stages_to_double: int = 5  # a stage adds at most one column for so many, so that no size is skipped
    first_added: int = 12  # near a full polynomial that is exact in the state, only a few terms are missing
    widths: tuple[float, float] = (0.02, 48)  # inverse ones of kernels, for inputs in -1...1,
    most_rows: int = 900  # ...are tuned on so many samples,
    ridge: float = 1e-7  # ...with this ridge


@dataclass(frozen=True)
class DynamicsPolicy:
    """How learned dynamics are integrated and compared."""

    evaluations: int = 120  # of a velocity in a run, roughly, by which its cost compares with other models'
    most_steps: int = 5000  # of a trial run; a model that needs more is unstable, or too slow to be of use
    hopeless: float = 1.5  # a trial ends at the first run that is this many times worse than the best
    initial_error: float = 0.003  # of a learned initial state: it is cheap online, and its error stays
    room: tuple[float, float] = (0.25, 0.01)  # around the paths of runs: of a mode's range, and of the widest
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
class RegressionPolicy:
    """How velocity regression shares its effort between samples, modes and runs."""

    growth: float = 1.5  # of the samples: geometric, so that the last round is a fixed share of the work
    restless: int = 2  # rounds without progress, after which modes are added whatever seems at fault
    patience: int = 4  # rounds without progress, after which it ends
    # Whether a better regression would help. These misfits are relative to the velocity.
    exact_misfit: float = 1e-7  # no regression can be better, to any purpose
    good_misfit: float = 1e-4  # if so good a fit diverges, the projected system itself is unstable
    finer: float = 2.5  # if a misfit this many times lower...
    no_better: float = 1.25  # ...gains less than this factor on the runs, the errors have reached a plateau
    # What is at fault. These are ratios of the error to the projection error.
    near_projection: float = 1.5  # below it, no regression could gain much
    unstable: float = 8  # times the goal and the projection error: so far off, the projection is unstable
    overshoot: float = 1.2  # the projection error is lowered by this times the factor that the error is off,
    lowering: tuple[float, float] = (1.5, 5)  # ...enough to show, but not so far that modes are wasted
    mode_growth: float = 1.5  # at most, in one round, as each mode costs time online
    # It gives way to another method...
    many_modes: int = 24  # ...at once if the first runs need more than these, as fronts and waves do,
    few_parameters: int = 4  # ...and there are no more parameters than these;
    slow_gain: float = 3  # ...or once a round gains less than this factor, short of the tolerance.
    hopeless: float = 3  # It resumes if that method expects this many times the budget of runs,
    most_nonlinear: int = 64  # ...but on more modes than these, no quadratic velocity can be learned


@dataclass(frozen=True)
class InferencePolicy:
    """How operator inference learns from the slopes of runs."""

    head_start: int = 3  # times the runs of a validation: so many go to an interpolation first
    gain: float = 0.5  # a method that loses is still hopeful if its error fell to this share
    fewest_runs: int = 4
    slopes: tuple[int, int] = (4000, 6000)  # a few for each term; more if driven, for the many transients
    inexact: float = 0.9  # quantile of the slopes' estimated errors, above which a sample weighs less
    held_every: int = 4  # of so many runs, one is held out to choose the regularisation,
    judges: int = 6  # ...by integrating at most this many of those, and as many of the others,
    paths: int = 30  # ...and so many more parameters, at none of which it may diverge
    step_error: float = 0.003  # of one step: less than with samples, as these are mostly waves
    # Of the largest singular value. The likeliest come first, as a good model cuts other trials short.
    ridges: tuple[float, ...] = (1e-7, 1e-5, 1e-9, 1e-6, 1e-4, 1e-8, 1e-3, 1e-2, 1e-11)
    most_terms: int = 1500  # the work grows with their square, and the online time with them
    time_degree: int = 10  # of a forcing
    most_products: int = 100  # of two parameters, to choose further linear operators among
    most_added: int = 4  # of them,
    worth: float = 0.3  # ...each of which must remove this share of the squared residual
    start_degree: int = 8  # of an initial state that is learned from the runs, at most
    start_dampings: tuple[float, ...] = (0.05, 0.15, 0.4)  # on each degree, so terms may outnumber runs
    start_ridges: tuple[float, ...] = (1e-16, 1e-12, 1e-8, 1e-4)
    start_gain: float = 0.7  # a higher degree, or less damping, must lower the error to this share


@dataclass(frozen=True)
class DrivenPolicy:
    """What is particular to a problem with inputs."""

    pressed: float = 0.2  # levels are drawn so far beyond each limit, and clipped, so many lie on one
    finer: int = 4  # times the usual snapshots, where slopes are taken from them
    milder: tuple[float, ...] = (0.6, 0.2)  # shares of the signals of a run that failed, tried in turn
    first_failures: int = 2  # more than these, before any success, show a mistake in the code
    enough_given: int = 20  # stored runs, which take the place of the first ones
    fewest_runs: int = 3  # stored ones, by which cross-validation vouches for other signals
    # Runs past t_final. Distances are shares of the farthest that a field gets from its start.
    most_spans: int = 10  # of the problem's interval
    settled: float = 0.01  # a stay that has less to go has shown all there is
    unsettled: float = 1.7  # one that gets so many times farther in twice the time has no end in sight
    slower: float = 2  # times as long as those that are tried, that other stays may take to settle
    long_every: int = 3  # of so many runs, one is long
    # Regressions on runs.
    slow: float = 0.1  # of the mean speed: a sample that is slower still weighs no more,
    clear: float = 3000  # ...nor one that is slower than so many times the slopes' usual error
    ample: float = 0.5  # of the goal, at which growth stops: few runs judge, and signals differ widely
    small_model: int = 60  # columns: a smaller one is grown whatever it gains,
    patience: int = 5  # ...a larger one until so many stages have made no progress,
    most_columns: int = 900  # ...or it has so many
    finer_modes: tuple[float, float] = (7, 49)  # on the projection, tried after a miss; and in all
    timed_gain: float = 0.4  # time joins in only if the error falls to this share, as it bars running on
    long_paths: int = 12  # of which none may blow up
    direct: float = 0.3  # a field answers at once if those of the inputs explain this share of its changes
    readout_error: float = 0.25  # it is cheap, and its worst errors are brief, so an average hides them
    lags: tuple[int, int] = (6, 3)  # filters of each input that a readout may use, and their times' ratio
    lag_gain: float = 0.7  # they are used if they take the error to this share
    # Where its paths go. Excursions are in half-widths of the sampled region.
    paths: int = 120  # of the model, that outline the trusted region,
    sane: float = 1.6  # ...unless they get this far
    drifting: float = 1.02  # the trusted excursion past t_final, if no run has shown where the system settles
    fence: float = 3  # at least: no polynomial holds that far out, and it may blow up there
    affine_fence: float = 100  # times that, for a stable affine model, which may well hold far out


@dataclass(frozen=True)
class PathsPolicy:
    """How dynamics are trained on their paths."""

    steps: int = 5  # of Gauss-Newton in a round, after which the time step and the prior are set again
    gain: float = 0.985  # a round that leaves more of the cost ends the training
    first_damping: float = 0.1  # of the cost
    easing: tuple[float, float] = (5, 1.5)  # of the damping after a step: at once, and after a refusal
    stiffening: float = 4  # ...and its rise after each refusal,
    refusals: int = 12  # ...of which so many end the training
    stable: float = 2  # the time step times the fastest rate: RK4 is stable up to 2.8
    step_error: float = 0.1  # of the misfit, or the model would learn the errors of RK4
    most_substeps: int = 32  # between two readings
    sketched: int = 600  # coefficients, from which the normal matrix is that of a sketch...
    rows_each: float = 6  # ...with so many rows for each
    probes: int = 40  # states at which the fastest rate is sought


@dataclass(frozen=True)
class RefinementPolicy:
    """How dynamics from a regression are refined on their paths."""

    fewest_runs: int = 5
    hopeless: float = 10  # relative: dynamics that are further off are not refined,
    behind: float = 10  # ...nor those that are so many times worse than another model
    seconds: float = 15  # of work in each training, as an `Effort` counts it
    rounds: int = 6
    patience: int = 2  # rounds without a gain on the runs held out
    near: float = 0.3  # of the projection error: a smaller misfit gains nothing, and makes the model brittle
    tested: int = 5  # of so many stored runs, one validates
    lost: float = 0.3  # relative: dynamics that are further off first train on segments...
    lengths: tuple[int, ...] = (5, 16)  # ...of so many times
    paths: int = 40  # of the model, between the runs, along which the prior holds
    across: float = 0.1  # of the sampled region: it holds so far to their sides too
    times: int = 50  # of each run, at least, that are trained on
    most_coefficients: int = 2000
    changes: tuple[float, ...] = (0.1, 3)  # of the velocity, that the prior allows. The next is tried...
    looser: float = 3  # ...while the error is over so many times that of the projection


@dataclass(frozen=True)
class StateSpacePolicy:
    """How a model with hidden states is identified."""

    # The work, as an `Effort` counts it.
    seconds: float = 240  # in all,
    for_orders: float = 0.4  # ...of which at most this share chooses the order,
    polishing: float = 0.1  # ...and each training on more blocks at the end may take this share more
    refit_seconds: float = 30  # of a search without a row of a grid, which checks the model between its rows
    unresolved: float = 0.5  # relative: a model that is further off is hardly trained at the end
    hopeless: float = 10  # times another method's error: a first model that is further off is not grown
    runs_each: int = 16  # for each parameter, where it is tried for speed
    # The size.
    projection: float = 0.35  # of the modes that are seen: training on paths comes close to it
    sensors: int = 4  # so many modes are kept even if they seem white, as those of a coarse record may
    most_modes: int = 32
    most_states: int = 48
    most_coefficients: int = 4500  # the work grows with their square
    dear_coefficients: int = 600  # from here on, the order is guessed before any training
    # The readings.
    fewest_runs: int = 5  # fewer are cut into blocks, so that some can be held out,
    blocks: int = 10  # ...and then into so many at least,
    fewest_times: int = 300  # ...if they have so many times in all,
    rich: float = 12  # ...and their inputs so many independent values
    shortest: int = 16  # times in a run
    longest: int = 2048  # times in a block
    held: float = 0.2  # of the blocks choose the model, and as many more validate it
    lead: tuple[float, int] = (0.15, 200)  # the share of a run that tells its start, and the most times
    searched: int = 24_000  # readings, on which the structure is chosen; the last training has all
    thinned: tuple[int, float] = (100, 0.15)  # times that a clean run keeps, and the error of lines between
    small: tuple[float, float] = (0.03, 0.2)  # the least size to which errors are relative; and if driven
    # Training.
    lost: float = 0.15  # of the readings' variation: segments are not lengthened to a misfit above this,
    longer: float = 1.5  # ...unless it is within this factor of that on the shorter ones
    short_rounds: int = 2  # on segments of each length,
    first_rounds: int = 8  # ...for each order,
    rounds: int = 12  # ...and for each change
    patience: int = 3  # rounds that do not lower the error on the blocks held out
    ample: float = 0.5  # of the goal, at which training stops,
    dear_seconds: float = 20  # ...or at the goal itself, once it has taken so long
    driven_goal: float = 0.3  # of the goal, that is aimed at under inputs: other signals may reach farther
    overfitted: float = 2  # times its misfit: a model that is further off when held out gets a firmer prior,
    firmest: float = 9  # ...by up to this factor
    loosest: float = 1e-3  # the factor that any other model tries, as a prior can hold it on a plateau
    # Choices. Gains are shares of the model's own squared error on the blocks held out.
    hidden: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # states from the subspace method
    gain: tuple[float, float] = (0.08, 0.15)  # that a change must have, and the more for twice the size,
    chance: float = 6  # ...and at least so many variances of the noise, in the sum of the squares
    large_gain: float = 0.6  # a change that leaves less is tried again at once
    tries: int = 2  # of each change in vain, which end the search
    pool: int = 500  # coefficients among which new terms or units are chosen,
    pool_units: int = 160  # ...but of no more units than these
    gentle_units: int = 16  # that are added without a choice
    tied: float = 1.5  # times the misfit with free starts, at which a function counts as telling them
    independent: float = 1e-4  # a regressor of that function which adds less to the others is left out
    paths: int = 16  # under drawn signals, of which none may get...
    wild: float = 20  # ...so many half-widths of the sampled region away
    drowned: float = 0.5  # of the squared errors: if more is noise, that is the limit
    shorter: float = 1.5  # a history is too short if the error of what follows grows by more
    # Ensembles.
    scarce: int = 5000  # times in all: from more, models agree too well to gain by their mean
    searches: int = 48  # most end at a poor model, as a few blocks tell little
    members: int = 16  # of their models, at most, make the mean
    room: float = 2  # times the work of the last one must be left, for another
    member_rounds: int = 4  # of training on all blocks
    like: float = 1.6  # times the best one's misfit: a worse one is left out, unless it is within...
    leaders: int = 4  # ...the error of so many of the best on the blocks held out
    replays: int = 4  # of each piece's inputs,
    louder: float = 1.25  # ...at this amplitude,
    strays: float = 1.25  # ...under which a member may be so many times further from the median than is usual


@dataclass(frozen=True)
class StartsPolicy:
    """From which states a model is trusted to start. Distances are in standard deviations of the runs."""

    thinnest: float = 0.02  # of a state's spread: the least that counts in any direction
    pool: int = 4000  # states on the runs,
    points: int = 300  # ...of which so many are kept, as far apart as can be
    quantile: float = 0.9  # of the distances from each run to the others,
    beyond: float = 1.25  # ...times this, is trusted


@dataclass(frozen=True)
class PaperPolicy:
    """The paper's recipe and its regressors. Their hyperparameters are in `regression.registry`."""

    samples: int = 1000
    checks: int = 5  # validation runs
    initial_error: float = 1e-8  # relative, of a learned initial state
    step_error: float = 1e-7  # of the auto integrator, relative to the sampled region
    most_combinations: int = 10_000  # of settings in a sweep
    svr_tolerance: float = 1e-5  # scikit-learn's 1e-3 would be the largest error of a polynomial fit
    lasso_iterations: int = 20_000
    least_power: float = 1e-12  # in VKOGA, a point of less squared power is in the span of the centres
    largest_weights: float = 6e5  # its weights amplify round-off by their norm, which this keeps under 1e-9


@dataclass(frozen=True)
class ChaosPolicy:
    """How a sparse polynomial is fitted to steady runs, and when."""

    fewest_runs: int = 15  # for each parameter
    most_modes: int = 8
    ahead: float = 10  # the factor by which most of its errors must be below the best other model's
    folds: int = 5
    degree: int = 16
    candidates: int = 1000  # terms to choose from
    decay: float = 0.9  # of a term's merit with each degree
    share: float = 0.5  # of the number of runs: the most terms...
    most_terms: int = 150  # ...or so many
    caution: float = 4


@dataclass(frozen=True)
class AnswerPolicy:
    """How questions are put to a surrogate, and when their answers stand on the solver."""

    max_runs: int = 40
    batch: int = 3  # runs of the solver between two answers, at least
    step_error: float = 1e-8  # of our own integrator, in those runs
    vouching: float = 0.3  # of its prior's standard deviation: within it, a correction is near its runs
    untrusted: float = 0.01  # of an answer may rest on runs that are not trusted, without a warning
    pool: int = 2048  # points that stand for the whole space
    shown: int = 512  # of those, for a plot or for a choice of runs
    starts: int = 6  # of local searches
    apart: float = 0.25  # in the unit cube: between two starts
    near: float = 0.03  # in the unit cube: two minima are one, and a stencil still serves
    stencil: float = 0.02  # in the unit cube
    gap: float = 1e-4  # of the objective: a smaller gain is not worth a run
    margin: float = 1e-6  # of an output's spread, within its limits: it covers the tolerance of SLSQP
    samples: int = 2**16
    levels: int = 12  # of importance sampling, each about ten times less likely than the last
    kernels: int = 128
    noise: float = 0.03  # the relative standard error of a probability, above which it is sampled anew
    doubt: float = 0.1  # of a probability: the width of its bounds, at which it stands...
    settled: float = 0.03  # ...if the last runs have changed it by no more than this
    rarest: float = 1e-12  # a probability that counts as none
    moments: float = 0.005  # of an output's spread: the error at which moments and indices stand
    walkers: int = 32
    draws: int = 1000
    effective: float = 200  # independent draws, below which the user is warned
    rival: float = 8  # in the logarithm of the likelihood: a mode that is so much lower is left out
    widening: float = 1.05  # of the noise by the surrogate's error, at which a posterior stands...
    shift: float = 0.2  # ...if the last runs have moved it by no more standard deviations than this


SEARCH, VALIDATION, CLOCK, AUDIT = SearchPolicy(), ValidationPolicy(), ClockPolicy(), AuditPolicy()
REGIONS = RegionsPolicy()
DESIGN, RUNS, TIME_GRID, NOISE = DesignPolicy(), RunsPolicy(), TimeGridPolicy(), NoisePolicy()
BASIS, TIME_SERIES, GREEDY, KRIGING = BasisPolicy(), TimeSeriesPolicy(), GreedyPolicy(), KrigingPolicy()
INTERPOLATION, KNOTS, WARPS = InterpolationPolicy(), KnotsPolicy(), WarpsPolicy()
STEADY, EQUATION, SAMPLES, FORCING = SteadyPolicy(), EquationPolicy(), SamplesPolicy(), ForcingPolicy()
PARAMETRIC, SELECTION, DYNAMICS = ParametricPolicy(), SelectionPolicy(), DynamicsPolicy()
NORM, EXTREMES, CALIBRATION, PIECES = NormPolicy(), ExtremesPolicy(), CalibrationPolicy(), PiecesPolicy()
RIDGES = RidgesPolicy()
REGRESSION, INFERENCE, DRIVEN, PAPER = RegressionPolicy(), InferencePolicy(), DrivenPolicy(), PaperPolicy()
REFINEMENT = RefinementPolicy()
PATHS, STATE_SPACE, STARTS = PathsPolicy(), StateSpacePolicy(), StartsPolicy()
CHAOS, ANSWERS = ChaosPolicy(), AnswerPolicy()
