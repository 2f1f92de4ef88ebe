"""An answer as a table and a verdict, for the terminal and for the study's report."""

import json
from typing import Any

import numpy as np

from nirom.policy import ANSWERS

Rows = list[list[str]]  # the first is the header


def table_of(answer: Any) -> Rows:
    units, choices = (json.loads(answer.attrs[key]) for key in ("units", "choices"))

    def titled(name: Any) -> str:
        return f"{name} [{units[name]}]" if name in units else str(name)

    def spanned(own: Any, name: str, digits: int = 6) -> str:
        value, lower, upper = (own[name + side].item() for side in ("", "_lower", "_upper"))
        return (
            "–"
            if np.isnan(value)
            else f"{value:.{digits}g}" + f" ({lower:.{digits}g} to {upper:.{digits}g})" * (lower < upper)
        )

    def along(dataset: Any, axis: str) -> list[Any]:
        return (
            [dataset.isel({axis: k}) for k in range(dataset.sizes[axis])]
            if axis in dataset.dims
            else [dataset]
        )

    match answer.attrs["kind"]:
        case "sensitivity":
            cases = [own for output in along(answer, "output") for own in along(output, "parameter")]
            rows = [
                [
                    str(own.output.item()),
                    str(own.parameter.item()),
                    spanned(own, "first_order", 3),
                    spanned(own, "total", 3),
                ]
                for own in cases
            ]
            return [["output", "parameter", "first order", "total"], *rows]
        case "propagate":
            rows = [
                [
                    titled(own.output.item()),
                    spanned(own, "mean", 5),
                    spanned(own, "std", 3),
                    spanned(own, "probability", 2),
                ]
                for own in along(answer, "output")
            ]
            return [["output", "mean", "standard deviation", "probability beyond the limit"], *rows]
        case "optimize":
            pairs = zip(answer.parameter.values.tolist(), answer.mu.values.tolist(), strict=True)
            rows = [
                [titled(name), choices[name][int(own)] if name in choices else f"{own:.6g}"]
                for name, own in pairs
            ]
            rows += [
                [titled(name), spanned(answer, name)]
                for name in answer.data_vars
                if f"{name}_upper" in answer
            ]
            return [["at the optimum", "value"], *rows]
    rows = []
    for own in along(answer, "parameter"):
        name, cells = (
            own.parameter.item(),
            [f"{own[key].item():.6g}" for key in ("mean", "std", "lower", "upper")],
        )
        if name in choices:
            shares = (
                np.bincount(own.mu.values.astype(int).ravel(), minlength=len(choices[name])) / own.mu.size
            )
            cells = [
                ", ".join(f"{text} {share:.0%}" for text, share in zip(choices[name], shares, strict=True)),
                "",
                "",
                "",
            ]
        rows.append([titled(name), *cells])
    return [["parameter", "mean", "standard deviation", "2.5%", "97.5%"], *rows]


def verdict_of(answer: Any) -> str:
    """Return what the answer rests on, in a few sentences."""
    runs, untrusted = int(answer["full_runs"]), float(answer["untrusted"].max())
    sentences = [
        f"It is {'verified' if answer['verified'] else 'NOT verified'}, after {runs} runs of the solver."
        if runs
        else "It rests on the surrogate alone, whose error is included in its intervals."
    ]
    if not answer.get("feasible", True):
        sentences.append("It does NOT meet the constraints.")
    if untrusted > ANSWERS.untrusted:
        sentences.append(f"{untrusted:.0%} of it rests on runs that are NOT trusted.")
    if "misfit" in answer:
        sentences.append(
            f"The best fit misses the readings by {answer['misfit'].item():.2g} times their noise."
        )
    if assumed := answer.attrs.get("assumed_even"):
        sentences.append(f"These were taken to be even over their ranges: {assumed}.")
    return " ".join(sentences)


def text_of(answer: Any) -> str:
    rows = table_of(answer)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, verdict_of(answer)])
