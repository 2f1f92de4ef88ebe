"""Finding out whether nearby runs part ways."""

import numpy as np

from nirom._util import metrics
from nirom.fitting.task import Task


def parts_ways(task: Task) -> bool:
    """Whether two runs at all but equal parameters start alike and end apart. A fit tries that once."""
    box, policy, full, progress = task.problem.box, task.policy, task.full, task.progress
    if task.problem.inputs:
        return False
    if progress.parting is None and task.tolerance is not None and full.left >= 2 + task.validation_size:
        unit, progress.parting = box.to_unit(box.unremarkable(1)), False
        twins = full.again(box.from_unit(np.vstack([unit, unit + policy.twins_apart])), full.even)
        if len(twins) == 2:
            first, second = (twin.load() for twin in twins)
            gaps, sizes = (
                metrics.field_norms(x, task.problem.field_indices) for x in (first - second, first)
            )
            # Relative to the peak, as a field that has faded is only noise.
            apart = metrics.ratio(gaps, sizes.max(axis=1, keepdims=True)).max(axis=0)
            early = apart[: 1 + len(apart) // 20].mean()
            progress.parting = bool(apart.mean() > max(policy.parted, policy.parting * early))
    return bool(progress.parting)
