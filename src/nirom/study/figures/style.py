"""One look, and one colour and marker for each model, in all figures."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import wrap
from typing import Any

import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from nirom._util.files import replacing
from nirom.regression.registry import REGRESSORS
from nirom.study.tables import LABELS
from nirom.study.trajectories import FROM_RUNS, OURS, REFINED

sns.set_theme(
    "paper",
    "ticks",
    rc={
        "axes.grid": True,
        "grid.color": "0.92",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "pdf.fonttype": 42,
    },
)

# Paul Tol's muted scheme, which colour-blind readers can tell apart.
_PALETTE = [
    "#88CCEE",
    "#332288",
    "#44AA99",
    "#117733",
    "#999933",
    "#DDCC77",
    "#AA4499",
    "#EE7733",
    "#882255",
    "#CC6677",
]
COLOURS = {model: _PALETTE[i % len(_PALETTE)] for i, model in enumerate(REGRESSORS)} | {
    "galerkin": "#000000",
    "fom": "#777777",
    OURS: "#CC1122",
    FROM_RUNS: "#0077BB",
    REFINED: "#882255",
}
MARKERS = {model: "osD^v<PXph"[i % 10] for i, model in enumerate(REGRESSORS)} | {
    "galerkin": "d",
    "fom": "o",
    OURS: "*",
    FROM_RUNS: "*",
    REFINED: "p",
}


def look(model: str) -> dict[str, Any]:
    return {"color": COLOURS[model], "label": LABELS[model]}


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] = (3.5, 2.7), **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its axes (rows, columns), each of about `size` inches."""
    figure = Figure((size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def legend_below(figure: Figure, columns: int = 5) -> None:
    """One legend for all axes."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
        )


def ticks_at(axes: Any, values: Any) -> None:
    """Plain numbers on a logarithmic x axis."""
    axes.set_xticks(list(values), [str(value) for value in values])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="x", which="minor", bottom=False)


def say(axes: Any, text: str) -> None:
    """Fill an empty panel with the reason."""
    axes.set_axis_off()
    axes.text(
        0.5, 0.5, "\n".join(wrap(text, 40)), ha="center", va="center", transform=axes.transAxes, color="0.4"
    )


def save(figure: Figure, paths: Sequence[str]) -> None:
    for path in paths:
        kind = Path(path).suffix[1:]
        with replacing(path) as temporary:
            figure.savefig(
                temporary, format=kind, dpi=170, metadata={"CreationDate": None} if kind == "pdf" else None
            )
