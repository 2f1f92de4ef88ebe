"""The figure of one run: its fields at some times, and its outputs and inputs over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot

from nirom._util.checks import Array
from nirom.drawing.axes import ALARM, colours_for, height_of, literal, paint, trace
from nirom.drawing.views import Patches, Profile, Sheet, View

COLUMNS = 3
WIDTH, HEIGHT = 3.5, 2.6  # inches, of a panel


def figure_of(
    title: str,
    trusted: bool,
    views: Sequence[View],
    frames: tuple[Array, Array],
    series: tuple[str, Array, Mapping[str, Array]],
) -> Any:
    """`frames` are times and flat states. `series` is the title of time, times, and values by title."""
    (times, states), (clock, all_times, curves) = frames, series
    pictures = [view for view in views if isinstance(view, Sheet | Patches)]
    panels: list[Any] = [*(view for view in views if isinstance(view, Profile)), *curves]
    columns = COLUMNS if pictures else min(COLUMNS, len(panels))
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    across = min(len(times), COLUMNS + 1)
    heights = [
        -(-len(times) // across) * height_of(view, (WIDTH * COLUMNS - 2) / max(across, 2))
        for view in pictures
    ]
    heights += [HEIGHT] * len(rows)
    figure = pyplot.figure(figsize=(max(WIDTH * columns, 6), sum(heights) + 0.4), layout="constrained")
    figure.suptitle(
        literal(title) + ": NOT TRUSTED" * (not trusted), color="black" if trusted else ALARM, wrap=True
    )
    strips = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for strip, view in zip(strips, pictures, strict=False):
        grid, colours = (
            strip.subplots(-(-len(times) // across), across, squeeze=False),
            colours_for(states[:, view.unknowns]),
        )
        for axes, time, state in zip(grid.flat, times, states, strict=False):
            picture = paint(axes, view, state, colours)
            axes.set_title(f"t = {time:.4g}")
            axes.label_outer()
        strip.colorbar(picture, ax=grid, label=literal(view.title))
        for axes in grid.flat[len(times) :]:
            axes.set_axis_off()
    for strip, row in zip(strips[len(pictures) :], rows, strict=True):
        for axes, panel in zip(np.ravel(strip.subplots(1, len(row))), row, strict=True):
            if isinstance(panel, Profile):
                trace(axes, panel, states, times)
                if panel is panels[0]:
                    figure.legend(
                        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
                    )
            else:
                axes.plot(all_times, curves[panel], color="#332288")
                axes.set_xlabel(literal(clock))
            axes.set_ylabel(literal(panel.title if isinstance(panel, Profile) else panel))
    return figure
