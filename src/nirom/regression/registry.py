"""The table of regressors and of their settings. A new regressor is one entry here and its module."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from nirom._util import checks
from nirom.errors import InputError, unknown
from nirom.policy import PAPER


@dataclass(frozen=True)
class Setting:
    """A hyperparameter. Its default gives its type: one of `choices`, a whole number or a real."""

    default: Any
    meaning: str
    choices: tuple[str, ...] = ()
    most: int = checks.MAX_SAMPLES
    zero: bool = False  # whether a real may be 0

    def checked(self, name: str, value: Any) -> Any:
        if self.choices:
            if value not in self.choices:
                raise unknown(name, value, self.choices)
            return value
        if isinstance(self.default, int):
            return checks.count(name, value, self.most)
        return 0.0 if self.zero and value == 0 else checks.positive(name, value)


@dataclass(frozen=True)
class Regressor:
    """One way to learn a form.

    Attributes:
        label: its name in figures and tables.
        trainer: `module:function` within this package, imported on use. The function takes scaled inputs
            (sample, input), standardised targets (sample, mode), the settings and a seed, and returns
            a `Trained`.
        settings: its hyperparameters.
        varied: the one that the paper varies.
        differentiable: whether its form has a Jacobian.
        complexity: the paper's cost per evaluation.
        tried: the values among which `fit` picks, for settings that the user leaves open.
        shared_scale: whether all targets are divided by one number, as for a fit of all at once.
        degree: of its polynomial, where that is fixed.
    """

    label: str
    trainer: str
    settings: Mapping[str, Setting]
    varied: str
    differentiable: bool
    complexity: str
    tried: Mapping[str, tuple] = field(default_factory=dict)
    shared_scale: bool = False
    degree: int = 0


def _scaling(default: str) -> dict[str, Setting]:
    return {
        "scaling": Setting(default, "scaling of the inputs", ("mode", "energy")),
        "parameter_weight": Setting(0.1, "half-range of the scaled parameters, under energy scaling"),
    }


def _svr(
    label: str, trainer: str, penalty: float, gamma: float, degree: int = 0, **tried: tuple
) -> Regressor:
    settings = {
        **_scaling("mode"),
        "epsilon": Setting(1e-3, "tube half-width ε", zero=True),
        "penalty": Setting(penalty, "penalty C"),
        "gamma": Setting(gamma, "kernel factor γ"),
        "max_iterations": Setting(20_000, "cap on the solver's iterations", most=10**9),
    }
    return Regressor(
        label, trainer, settings, "epsilon", True, "O((n + p) n N_training)", tried, degree=degree
    )


REGRESSORS = {
    "svr2": _svr("SVR2", "scikit:quadratic", 1.0, 0.2, degree=2, epsilon=(1e-4, 0.1)),
    "svr3": _svr("SVR3", "scikit:cubic", 1.0, 0.2, degree=3, epsilon=(1e-4, 0.01)),
    "svr_rbf": _svr("SVR-RBF", "scikit:gaussian", 30.0, 0.2, scaling=("mode", "energy")),
    "random_forest": Regressor(
        "Random forest",
        "scikit:forest",
        {"trees": Setting(15, "number of trees", most=10_000)},
        "trees",
        False,
        "O(n N_trees N_training log N_training)",
    ),
    "boosting": Regressor(
        "Boosting",
        "scikit:boosting",
        {
            "learners": Setting(160, "number of weak learners", most=10_000),
            "depth": Setting(3, "depth of a learner", most=30),
            "learning_rate": Setting(0.15, "learning rate"),
        },
        "learners",
        False,
        "O(n N_learners)",
    ),
    "knn": Regressor(
        "kNN",
        "neighbours:nearest",
        {
            **_scaling("energy"),
            "neighbours": Setting(6, "number of neighbours K"),
            "weights": Setting("distance", "weighting of the neighbours", ("uniform", "distance")),
        },
        "neighbours",
        False,
        "O((n + p) n N_training + K n N_training)",
    ),
    "vkoga": Regressor(
        "VKOGA",
        "vkoga:greedy",
        {
            **_scaling("energy"),
            "centres": Setting(500, "number of kernel functions", most=10_000),
            "gamma": Setting(2.0, "kernel factor γ"),
            "rule": Setting("f/P", "selection rule", ("f/P", "f")),
        },
        "centres",
        True,
        "O((n + p) N_functions)",
        {"scaling": ("energy", "mode"), "gamma": (0.03, 0.3, 1.0, 2.0, 8.0), "rule": ("f/P", "f")},
        shared_scale=True,
    ),
    "sindy": Regressor(
        "SINDy",
        "sindy:sparse",
        {
            "threshold": Setting(1e-5, "sparsity threshold", zero=True),
            "degree": Setting(2, "polynomial degree", most=8),
            "optimizer": Setting("stlsq", "sparse regression", ("stlsq", "lasso")),
        },
        "threshold",
        True,
        "O(n N_bases)",
    ),
}


def full_settings(model: str, given: Any = None) -> dict[str, Any]:
    """Return all settings of `model`: those `given`, checked, and the defaults of the others."""
    if not isinstance(model, str) or model not in REGRESSORS:
        raise unknown("model", model, REGRESSORS)
    known, given = REGRESSORS[model].settings, {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"settings must be a mapping with keys among {', '.join(known)}; got {given!r}.")
    for name in given:
        if name not in known:
            raise unknown(f"setting of {model}", name, known)
    return {name: setting.checked(name, given.get(name, setting.default)) for name, setting in known.items()}


def grid(model: str, choices: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the settings of every combination. A list in `choices` is swept, and any other value kept."""
    lists = [values if isinstance(values, list | tuple) else [values] for values in choices.values()]
    checks.count(
        f"The number of settings to try for {model}", math.prod(map(len, lists)), PAPER.most_combinations
    )
    return [full_settings(model, dict(zip(choices, values, strict=True))) for values in product(*lists)]
