"""Figures of small panels, in rows of three."""

from typing import Any

from matplotlib.figure import Figure

WIDTH, HEIGHT = 3.4, 2.5  # inches, of a panel
SOLVER, OURS, GREY = "0.15", "#0077BB", "0.65"


def panels_of(count: int, height: float = HEIGHT) -> tuple[Figure, list[Any]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((max(WIDTH * columns, 5.5), height * rows + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def legend_below(figure: Figure) -> Figure:
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return figure
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=min(len(entries), 2 + int(figure.get_figwidth() // 3)),
        frameon=False,
    )
    return figure
