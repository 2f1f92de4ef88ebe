"""The reductors that a fit may use. A new method is a module beside this one, and a line here."""

from nirom.reductors.interpolation.reductor import Interpolation
from nirom.reductors.operator_inference.reductor import OperatorInference
from nirom.reductors.polynomial import SparsePolynomial
from nirom.reductors.reduced_equation import EquationInference
from nirom.reductors.reductor import Reductor
from nirom.reductors.refinement import Refinement
from nirom.reductors.state_space.reductor import StateSpace
from nirom.reductors.steady_interpolation import SteadyInterpolation
from nirom.reductors.velocity_regression.recipe import Recipe
from nirom.reductors.velocity_regression.reductor import VelocityRegression

# In each round they fit in this order, so that a dear one may give up if a cheap one has done well.
REDUCTORS: tuple[type[Reductor], ...] = (
    Interpolation,
    SteadyInterpolation,
    EquationInference,
    SparsePolynomial,
    VelocityRegression,
    OperatorInference,
    Refinement,
    StateSpace,
    Recipe,
)
