"""One offline page that says whether to believe a model."""

import base64
import math
import warnings
from functools import partial
from typing import Any

import jinja2
import numpy as np

from nirom._util import metrics
from nirom.drawing import audit_plots
from nirom.drawing.fonts import picture_of
from nirom.drawing.views import MOST_ON_A_PAGE, View, cut_through, views_of
from nirom.errors import describe
from nirom.models.audit import DIVERGED
from nirom.models.contents import Contents

DOTS = 130  # to the inch


def page_of(contents: Contents, name: str) -> str:
    """Return the report on a model as HTML, under the heading `name`."""
    record, figures, worst = contents.record, dict[str, Any](), dict[str, Any]()
    if contents.audit.errors.size:
        worst = _worst_check(contents)
        figures["time"] = None if contents.steady else audit_plots.over_time(contents)
        figures["errors"] = audit_plots.errors_by_parameter(contents)
    figures["runs"] = audit_plots.places_of_runs(contents)
    figures |= {"history": audit_plots.search_history(contents), "payoff": audit_plots.payoff(contents)}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nirom.pages", ""), autoescape=True, undefined=jinja2.StrictUndefined
    )
    rounds = [entry.shown() for entry in contents.history]
    return environment.get_template("model_report.html.jinja").render(
        name=name,
        contents=contents,
        record=record,
        verdict=_verdict(contents),
        worst=worst,
        ranges=_ranges(contents),
        most=MOST_ON_A_PAGE,
        figures={key: _source(figure) for key, figure in figures.items()},
        rounds=list(zip(rounds, contents.history, strict=True)),
        headings=list(dict.fromkeys(key for shown in rounds for key in shown)),
        failures=[(describe(failure["mu"]), failure.get("cause", "")) for failure in record.failures],
        queries=math.ceil(record.break_even) if np.isfinite(record.break_even) else None,
    )


def _worst_check(contents: Contents) -> dict[str, Any]:
    """Return what the page shows of the validation run with the largest error."""
    audit, k = contents.audit, int(contents.audit.errors.argmax())
    place = describe(contents.box.named(audit.checked[k])) if contents.box.size else ""
    worst = {"place": place, "error": audit.errors[k], "diverged": audit.errors[k] >= DIVERGED}
    if contents.steady and worst["diverged"]:
        return worst | {"outputs": [], "fields": []}
    views = _worst_views(contents)
    sides = {name: audit.outputs[..., j] for j, name in enumerate(contents.output_names)}
    if contents.steady:
        sides |= {view.title: audit.frames[..., view.unknowns[0]] for view in views if type(view) is View}
    return worst | {
        "outputs": [
            (name, solver[0], ours[0], metrics.ratio(np.abs(ours - solver).max(), np.abs(solver).max()))
            for name, (solver, ours) in sides.items()
        ],
        "fields": [(view.title, _source(audit_plots.side_by_side(contents, view))) for view in views],
    }


def _worst_views(contents: Contents) -> list[View]:
    """Return a view of each field. A solid is cut where its error is largest."""
    frames, parts = contents.audit.frames[:, 0], contents.shown
    geometry, gaps = contents.geometry.at(frames[0]), np.nan_to_num(np.abs(frames[1] - frames[0]))
    views_at = partial(views_of, geometry, parts, contents.magnitudes, most=MOST_ON_A_PAGE)
    with warnings.catch_warnings(action="ignore"):  # the page says if there are too many
        return [
            view
            if view.inside is None
            else views_at(cut_through(geometry, parts, view.inside[gaps[view.inside].argmax()]))[k]
            for k, view in enumerate(views_at())
        ]


def _ranges(contents: Contents) -> list[tuple[str, str]]:
    """Return each parameter and input, with what it was in the fit."""
    box, rows = contents.box.joined(contents.inputs), []
    for (name, (lower, upper)), whole, logarithmic in zip(
        box.ranges().items(), box.whole, box.logarithmic, strict=True
    ):
        span = (
            f"{lower:.10g} to {upper:.10g}"
            + ", whole numbers" * bool(whole)
            + ", sampled in its logarithm" * bool(logarithmic)
        )
        text = (
            " or ".join(box.choices[name])
            if name in box.choices
            else f"held at {lower:.10g}"
            if lower == upper
            else span
        )
        rows.append((contents.geometry.titled(name), text + " (an input)" * (name in contents.inputs.names)))
    return rows


def _verdict(contents: Contents) -> tuple[str, str, str]:
    """Return the kind of the verdict, a headline, and the reason."""
    record = contents.record
    error = f"Its error is {record.validation}."
    if record.shortfall:
        limit = f" The limit is the {record.limit}." * bool(record.limit)
        more = f" More runs would help most at {record.suggested_places()}." * bool(record.suggested_runs)
        if record.trusts_nothing:
            return (
                "bad",
                "Do not trust this model",
                f"No run of it is trusted: {record.shortfall}.{limit}{more}",
            )
        return (
            "open" if record.trusted_share >= 0.5 else "bad",
            f"Trust this model only in {record.trusted_part} of its box",
            f"Heed the flag of each prediction: {record.shortfall}.{limit}{more} It was {record.evidence}.",
        )
    if not record.validation_runs:
        return (
            "open",
            "This model has not been checked",
            f"{error} Fit it with more runs."
            if record.validation
            else "No run was left to validate it. Fit it with a tolerance.",
        )
    if not record.tolerance > 0:
        return (
            "open",
            "No tolerance was asked for",
            f"{error} It was {record.evidence}. Judge whether that will do.",
        )
    gaps = ["where the simulator failed"] * bool(record.failures) + ["far from the stored runs"] * bool(
        contents.coverage
    )
    scope = f"It holds within the trained ranges{', but not ' * bool(gaps)}{', nor '.join(gaps)}."
    return (
        "good",
        f"This model met its tolerance of {record.asked}",
        f"{error} {scope} That is evidence, and no proof: {record.evidence}.",
    )


def _source(figure: Any) -> str:
    if figure is None:
        return ""
    kind, content = picture_of(figure, DOTS)
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
