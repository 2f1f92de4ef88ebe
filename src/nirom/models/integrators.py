"""The names and defaults of the time integrators, shared by the full and the reduced model."""

INTEGRATORS = ("auto", "rk4", "be_newton", "be_fixed_point")
DEFAULT_STEPS = 800  # of a fixed-step integrator
DEFAULT_INTERVALS = 200  # between the output times of `auto`

# Backward Euler. Newton keeps its Jacobian from step to step, and estimates the error that an iteration
# leaves from the rate at which the last ones contracted.
IMPLICIT_TOLERANCE = 1e-11  # error left in a step, relative to the state
MAX_ITERATIONS = 40  # in one step
SLOW_RATE = 0.02  # above it, the Jacobian is renewed
RATE_DRIFT = 1.1  # a rate is taken to worsen by this factor each step, until it is measured again
FASTEST_RATE = 1e-5  # no measured rate is believed to be better
