"""What `Surrogate.plot` and a notebook show."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.drawing.views import View, is_picture, views_of
from nirom.errors import describe
from nirom.models.contents import Contents

MOST_TIMES = 12
MOST_SERIES = 12


def summary_table(contents: Contents) -> str:
    """Return the summary as HTML. Its text is marked as code, or a notebook would typeset dollar signs."""
    cell = '<td style="text-align: left"><code style="background: none">{}</code></td>'
    rows = "".join(
        f'<tr><th style="text-align: left">{escape(name)}</th>{cell.format(escape(text))}</tr>'
        for name, text in contents.facts().items()
    )
    return f'<table><caption style="caption-side: top">{contents.title}</caption>{rows}</table>'


def run_figure(
    contents: Contents, mu: Array, times: Any, fields: Sequence[str], run: Callable[[Any], Any]
) -> Any:
    """Return the figure of the run at `mu`.

    `run` takes times, and gives whether the run is trusted, its reduced states and its inputs.
    """
    from nirom.drawing.fonts import lettered
    from nirom.drawing.run_plot import steady_figure, transient_figure

    title, parts = describe(contents.box.named(mu)), contents.parts_named(fields)
    pictured = is_picture(contents.geometry, parts)
    shown, every = (None, times) if contents.steady else _times(contents, pictured, times)
    trusted, reduced, inputs = run(every)
    views = views_of(contents.geometry.at(_lifted(contents, reduced[0])), parts, contents.magnitudes)
    if shown is None:
        numbers = {name: float(own[0]) for name, own in _series(contents, views, reduced, inputs).items()}
        return lettered(steady_figure(title, trusted, views, _lifted(contents, reduced[0]), numbers))
    frames = shown, _lifted(contents, reduced[np.searchsorted(every, shown)])
    series = contents.geometry.titled("time"), every, _series(contents, views, reduced, inputs)
    return lettered(transient_figure(title, trusted, views, frames, series))


def _times(contents: Contents, pictured: bool, times: Any) -> tuple[Array, Array]:
    """Return the times at which the fields are drawn, and those of the curves, which include them."""
    model, usual = contents.transient(), contents.usual_times(121)
    if times is None:
        times = np.unique(
            usual[np.linspace(0, len(usual) - 1, 4 if pictured else 5).round().astype(int)[pictured:]]
        )
    shown = checks.output_times(times, float(model.t_initial))
    checks.count("The number of times to draw", len(shown), MOST_TIMES)
    every = usual if contents.own_times else np.linspace(model.t_initial, max(shown[-1], model.t_final), 401)
    return shown, np.union1d(every, shown)


def _lifted(contents: Contents, reduced: Array, unknowns: Any = slice(None)) -> Array:
    reference = contents.reference.copy()
    reference[contents.absent] = np.nan
    return reference[unknowns] + reduced @ contents.vectors[unknowns].T


def _series(contents: Contents, views: Sequence[View], reduced: Array, inputs: Array) -> dict[str, Array]:
    """Return by title the values (time,) of the fields of one number, the outputs and the inputs."""
    series = {
        view.title: _lifted(contents, reduced, view.unknowns[0]) for view in views if type(view) is View
    }
    named = contents.outputs_so_far(reduced) | dict(zip(contents.inputs.names, inputs.T, strict=True))
    return series | {contents.geometry.titled(name): own for name, own in list(named.items())[:MOST_SERIES]}
