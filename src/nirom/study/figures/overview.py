"""The gallery at a glance."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from nirom.study.figures.style import COLOURS, legend_below, panels
from nirom.study.trajectories import FROM_RUNS, OURS


def overview(rows: Sequence[tuple[str, xr.Dataset, xr.Dataset]]) -> Figure:
    """Of each problem's title, errors and speeds."""
    figure, ((left, right),) = panels("The gallery", 1, 2, (3.9, 1.1 + 0.26 * len(rows)), sharey=True)
    for place, (_, errors, speed) in enumerate(rows):
        found = errors.error.values.ravel()
        left.semilogx(found, [place] * len(found), ".", color="0.3", alpha=0.5, label="an unseen run")
        left.semilogx(errors.tolerance, place, "|", color="k", markersize=13, label="tolerance")
        if errors.limit:
            right.text(
                0.1, place, f"missed: {errors.limit}", va="center", transform=right.get_yaxis_transform()
            )
            continue
        _, outputs, state = speed.ratio.values
        right.semilogx(state, place, "s", color=COLOURS[FROM_RUNS], label="to the whole state")
        right.semilogx(outputs, place, "o", color=COLOURS[OURS], label="to outputs")
    left.set_yticks(range(len(rows)), [title for title, _, _ in rows], parse_math=False)
    left.set(xlabel="relative error", ylim=(len(rows) - 0.4, -0.6))
    right.set(xlabel="times faster than its own solver", xscale="log")
    right.axvline(1, color="0.5", linewidth=1)
    legend_below(figure, 4)
    return figure
