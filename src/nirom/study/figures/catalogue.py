"""Every figure by the name of its file."""

from nirom.study.figures import full_model, regression, surrogates

FIGURES = {
    "verification": full_model.verification,
    "solution": full_model.solution,
    "singular_values": full_model.singular_values,
    "sweeps": regression.sweeps,
    "learning": regression.learning,
    "bars": regression.bars,
    "errors": surrogates.errors,
    "pareto": surrogates.pareto,
    "modes": surrogates.modes,
    "estimates": surrogates.estimates,
}
