"""The figure of one run: its fields, and its outputs and inputs as curves over time or as numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot

from nirom._util.checks import Array
from nirom.drawing.axes import ALARM, colours_for, height_of, literal, paint, trace
from nirom.drawing.views import Patches, Profile, Sheet, View

COLUMNS = 3
WIDTH, HEIGHT = 3.5, 2.6  # inches, of a panel
LINE = 0.26  # inches, of a row of numbers


def _strips(title: str, trusted: bool, width: float, heights: Sequence[float]) -> tuple[Any, Any]:
    """Return a figure with its title, and its parts of these heights from the top down."""
    figure = pyplot.figure(figsize=(max(width, 6), sum(heights) + 0.4), layout="constrained")
    figure.suptitle(
        literal(title) + ": NOT TRUSTED" * (not trusted), color="black" if trusted else ALARM, wrap=True
    )
    return figure, figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]


def steady_figure(
    title: str, trusted: bool, views: Sequence[View], state: Array, numbers: Mapping[str, float]
) -> Any:
    """Draw a panel for each field of the flat `state`, and below them a table of the `numbers` by title."""
    panels = [view for view in views if isinstance(view, Profile | Sheet | Patches)]
    columns = 2 if len(panels) in (2, 4) else COLUMNS if len(panels) > 1 else 1
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    width = min(6.0, WIDTH * COLUMNS / columns)
    heights = [
        max(HEIGHT + 0.4 if isinstance(view, Profile) else height_of(view, width - 1.7) for view in row)
        for row in rows
    ]
    heights += [LINE * len(numbers) + 0.1] * bool(numbers)
    figure, strips = _strips(title, trusted, width * columns, heights)
    for strip, row in zip(strips, rows, strict=False):
        for axes, view in zip(np.ravel(strip.subplots(1, len(row))), row, strict=True):
            axes.set_title(literal(view.title))
            if isinstance(view, Profile):
                trace(axes, view, state[None], None)
            else:
                strip.colorbar(paint(axes, view, state, colours_for(state[view.unknowns])), ax=axes)
    if numbers:
        _tabulate(strips[-1].subplots(), numbers)
    return figure


def _tabulate(axes: Any, numbers: Mapping[str, float]) -> None:
    axes.set(xlim=(-1, 1), ylim=(len(numbers) - 0.5, -0.5))
    axes.set_axis_off()
    for row, (name, value) in enumerate(numbers.items()):
        axes.text(0, row, f"{literal(name)} = ", ha="right", va="center_baseline")
        axes.text(0, row, f"{value:.6g}", va="center_baseline", weight="bold")


def transient_figure(
    title: str,
    trusted: bool,
    views: Sequence[View],
    frames: tuple[Array, Array],
    series: tuple[str, Array, Mapping[str, Array]],
) -> Any:
    """Draw a row of pictures for each field in a plane, and below them the other fields and the curves.

    `frames` are times and flat states. `series` is the title of time, times, and values by title.
    """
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
    figure, strips = _strips(title, trusted, WIDTH * columns, heights)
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
