"""The constants by which the `auto` integrator chooses its steps, in Numba and in the exported C alike."""

SAFETY = 0.9  # on the step that the error's estimate allows, so that the next is seldom refused
LEAST_FACTOR = 0.1  # on a refused step: an estimate that is far off, or NaN, says nothing of the right size
MOST_FACTOR = 6.0  # on an accepted step, as the estimate holds only nearby; after a refusal it is 1
MOST_FIRST_FACTOR = 10.0  # on the first step, which is only a guess
STRETCH = 1.02  # a step that nearly reaches the end is stretched to it, so that no sliver is left

# The first step is the shorter of two.
FIRST_PARTS = 5  # the longest step, divided by this
FIRST_TRAVEL = 0.1  # the time to travel this share of the sampled region's radius

# The longest step, as the fewest steps that span the trained interval.
FEWEST_STEPS = 3  # so that the dense output has something to go by
FEWEST_TIMED_STEPS = 20  # so that a polynomial in t is followed; `stepping` sees to shorter events
KERNEL_WIDTHS = 2  # in one step at most, so that a stage falls within each kernel,
MOST_FORCED_STEPS = 200  # ...down to those whose area is too small to matter

# Handing over to the implicit scheme.
STABILITY_LIMIT = 1.5  # step times spectral radius, from which a step counts as held back by stiffness
STIFF_STEPS = 5  # it takes more such steps than this, net of the others, so that chance does not switch
WORTH_SWITCHING = 100  # explicit steps still to go that outweigh some fifty inversions...
WORTH_PER_MODE = 4  # ...and so many more for each mode, as the inversions grow dearer

# The exact flow of an affine velocity. It serves every driven model, and those others that are stiff:
WORTH_EXACT = 3.0  # its longest step times the Jacobian's norm, from which explicit steps take longer,
WORTH_EXACT_PER_MODE = 0.12  # ...and so much more for each mode, as its matrices grow dearer
MOST_EXACT_MODES = 64  # its matrices are on the stack of the exported C
FEWEST_EXACT_STEPS = 200  # so that the path is watched, and each of the default times is one step on
RUNGS = 8  # step lengths that have a matrix, each a power of two shorter than the last,
SERIES_REACH = 0.25  # ...down to where the step times the norm of the Jacobian is below this,
MOST_HALVINGS = 56  # ...or the step is lost in round-off
NEGLECTED = 1e-7  # the Taylor series ends with the first term that is bounded by this
SAME_LENGTH = 1e-9  # share by which steps that have one matrix may differ

# Sampled inputs. Sizes are shares of the signal's range. Steps end on its jumps and on its corners, but for
CORNER = 2e-4  # ...those that change the next sample by less than this,
GENTLE = 0.02  # ...or by less than this, where the samples are even and slow for the system,
SMOOTH = 5e-4  # ...and their fourth difference is below this. Rounding those keeps each piece's mean.
CURVE = 0.02  # They also end where it strays so far from its course, so that no smooth bump is passed over.
BRIEF = 1.5  # a step that such an end cuts short by this factor is tried with the cheaper pair,
BRIEF_RESTS = 8  # ...unless that has failed within so many steps
WORTH_BETWEEN = 8  # explicit steps to the next such end, from which the implicit scheme is the cheaper
STEPS_PER_STOP = 50  # that a run may take for each of them, beyond its usual limit
MOST_SPANS = 1000  # that limit is for each trained interval that a run lasts, up to so many

# Exponential steps between those ends. The exported C does not take them.
MOST_EXPONENTIAL_MODES = 32  # as every call clears the memory for their matrices
WORTH_EXPONENTIAL = 1.5  # explicit steps to the next end, from which they are tried
GUESS = 1 / 16  # share of the error of a step's first guess that counts in the step's own
RENEWAL = 24  # steps that a Jacobian must have served before a refusal renews it, which costs a dozen;
# the first is taken only if so many pieces are still to come
DOUBLING = 1 / 16  # share of the allowed error, below which the next step is twice as long
EXPONENTIAL_RESTS = 64  # pieces for which they are given up, once an explicit step would be longer

# The sensitivity equations. The state and each derivative are held to these by themselves.
SENSITIVITY_RELATIVE = 2e-7
SENSITIVITY_ABSOLUTE = 1e-9  # of the sampled region's radius, for a change by half a parameter's range
STAGE_SETTLED = 0.1  # share of that error below which Newton's iteration for a stage ends,
STAGE_ITERATIONS = 8  # ...within so many turns, or the step is refused
