"""What `Surrogate.plot` and a notebook show."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.drawing.views import Patches, Sheet, View, views_of
from nirom.errors import describe
from nirom.models.contents import Contents

MOST_TIMES = 12
MOST_SERIES = 12


def summary_table(contents: Contents) -> str:
    """As HTML. A notebook would typeset what stands between dollar signs, unless it is code."""
    cell = '<td style="text-align: left"><code style="background: none">{}</code></td>'
    rows = "".join(
        f'<tr><th style="text-align: left">{escape(name)}</th>{cell.format(escape(text))}</tr>'
        for name, text in contents.facts().items()
    )
    return f'<table><caption style="caption-side: top">{contents.title}</caption>{rows}</table>'


def run_figure(
    contents: Contents, mu: Array, times: Any, fields: Sequence[str], run: Callable[[Array], Any]
) -> Any:
    """`run` takes times, and gives whether they are trusted, the reduced states and the inputs."""
    from nirom.drawing.run_plot import figure_of

    model, geometry = contents.dynamics, contents.geometry
    views = views_of(geometry, contents.parts_named(fields))
    if times is None:
        pictured = any(isinstance(view, Sheet | Patches) for view in views)
        times = np.linspace(model.t_initial, model.t_final, 4 if pictured else 5)[pictured:]
    shown = checks.output_times(times, float(model.t_initial))
    checks.count("The number of times to draw", len(shown), MOST_TIMES)
    every = np.union1d(np.linspace(model.t_initial, max(shown[-1], model.t_final), 401), shown)
    trusted, reduced, inputs = run(every)
    reference = contents.reference.copy()
    reference[contents.absent] = np.nan
    states = reference + reduced[np.searchsorted(every, shown)] @ contents.vectors.T
    curves = {
        view.title: reference[view.unknowns[0]] + reduced @ contents.vectors[view.unknowns[0]]
        for view in views
        if type(view) is View
    }
    named = contents.outputs(reduced) | dict(zip(contents.inputs.names, inputs.T, strict=True))
    curves |= {geometry.titled(name): values for name, values in list(named.items())[:MOST_SERIES]}
    return figure_of(
        describe(contents.box.named(mu)),
        trusted,
        views,
        (shown, states),
        (geometry.titled("time"), every, curves),
    )
