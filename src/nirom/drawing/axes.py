"""Drawing one view on Matplotlib's axes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.tri import Triangulation

from nirom._util.checks import Array
from nirom.drawing.views import Patches, Profile, Sheet, edges, extent, is_to_scale, limits

FEW_VALUES = 25  # up to so many are marked
ALARM = "#CC1122"


def literal(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def colours_for(values: Array, signed: bool = False) -> dict[str, Any]:
    """A scale about zero for what is `signed`, or reaches about as far below zero as above."""
    low, high = limits(values)
    if signed or min(-low, high) > max(-low, high) / 3:
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def paint(axes: Any, view: Sheet | Patches, state: Array, colours: dict[str, Any]) -> Any:
    """Masked values leave the grey background."""
    values = state[view.unknowns]
    if isinstance(view, Sheet):
        picture = axes.pcolormesh(edges(view.x), edges(view.y), values, rasterized=True, **colours)
    else:
        values = values if view.mixing is None else view.mixing @ values
        holes = np.isnan(values) if view.on_cells else np.isnan(values)[view.triangles].any(axis=1)
        mesh = Triangulation(view.points[:, 0], view.points[:, 1], view.triangles, holes)
        shading = {"facecolors": values} if view.on_cells else {"shading": "gouraud"}
        picture = axes.tripcolor(
            mesh, *[np.nan_to_num(values)] * (not view.on_cells), rasterized=True, **shading, **colours
        )
    axes.set(
        xlabel=literal(view.labels[0]),
        ylabel=literal(view.labels[1]),
        aspect="equal" if is_to_scale(view) else "auto",
    )
    axes.set_facecolor("0.8" if np.isnan(values).any() else "white")
    axes.grid(False)
    if not any(view.labels):
        axes.set_axis_off()
    return picture


def trace(
    axes: Any, view: Profile, states: Array, times: Array | None, named: bool = True, **style: Any
) -> None:
    """Draw a curve for each of the `states` (time, dof), from dark to light. Steady ones have no `times`."""
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(states)))
    labels = [f"t = {time:.4g}" for time in times] if named and times is not None else [None] * len(states)
    style = {"marker": "." * (len(view.x) <= FEW_VALUES), **style}
    for state, label, shade in zip(states, labels, shades, strict=True):
        axes.plot(view.x, state[view.unknowns], **{"color": shade, "label": label, **style})
    axes.set_xlabel(literal(view.labels[0]))
    if 0 < len(view.names) <= FEW_VALUES:
        axes.set_xticks(view.x, list(map(literal, view.names)), rotation=45 * (len(view.names) > 6))


def height_of(view: Sheet | Patches, width: float) -> float:
    """In inches, of a row whose pictures have this `width`, with their labels."""
    across, up = np.diff(extent(view))[:, 0]
    return 0.85 + width * (min(up / across, 1.3) if is_to_scale(view) else 0.6)
