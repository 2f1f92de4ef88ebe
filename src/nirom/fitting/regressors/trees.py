"""Random forests and gradient boosting by scikit-learn, one ensemble per mode."""

from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

from nirom._util.checks import Array
from nirom.fitting.regressors.training import Settings, Trained, by_column
from nirom.models.forms import Trees


def forest(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    forests = [RandomForestRegressor(settings["trees"], random_state=seed).fit(z, column) for column in y.T]
    form = _join([f.estimators_ for f in forests], 1 / settings["trees"], np.zeros(y.shape[1]), z.shape[1])
    return Trained(form, by_column(forests))


def boosting(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    rate = settings["learning_rate"]
    options = {"n_estimators": settings["learners"], "max_depth": settings["depth"], "learning_rate": rate}
    models = [
        GradientBoostingRegressor(subsample=0.5, random_state=seed, **options).fit(z, column)
        for column in y.T
    ]
    offset = np.array([model.init_.constant_.item() for model in models])
    return Trained(_join([m.estimators_[:, 0] for m in models], rate, offset, z.shape[1]), by_column(models))


def _join(ensembles: list[Any], weight: float, offset: Array, inputs: int) -> Trees:
    """One table of nodes for the trees of all modes."""
    trees = [estimator.tree_ for ensemble in ensembles for estimator in ensemble]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])

    def joined(name: str) -> Any:
        return np.concatenate([getattr(tree, name).ravel() for tree in trees])

    leaf, first = joined("children_left") < 0, np.repeat(roots, sizes)
    return Trees(
        inputs=np.array(inputs),
        offset=offset,
        roots=roots,
        targets=np.repeat(np.arange(len(ensembles)), [len(ensemble) for ensemble in ensembles]),
        feature=np.where(leaf, 0, joined("feature")),
        threshold=np.where(leaf, 0.0, joined("threshold")),
        left=np.where(leaf, -1, first + joined("children_left")),
        right=np.where(leaf, -1, first + joined("children_right")),
        value=np.where(leaf, weight * joined("value"), 0.0),
    )
