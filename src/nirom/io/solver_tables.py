"""Text files in the forms of COMSOL's exports, OpenFOAM's function objects, and Fluent's monitors."""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nirom._util.checks import Array
from nirom.errors import FailedRunError, InputError
from nirom.geometry.placing import component_axis
from nirom.io.named import Named
from nirom.io.run_tables import Table, along
from nirom.io.table_files import name_and_units
from nirom.io.text import number, numbers_in, read_text

NOT_FOUND = -1e299  # OpenFOAM writes less than this for a probe outside its mesh
_COMSOL = re.compile(r"(?m)^%.*COMSOL|^% ?Dimension[:,;]|^%.* @ \S*=|^% ?[xXrR][ \t,;]+\S.*\n\s*[-+\d]")
_COMSOL_HEADING = re.compile(r"\S+(?: \(\S*\))?(?: @ (?:\d+: )?[^\s=]+=[^\s,]+(?:, ?[^\s=]+=[^\s,]+)*)?")
_FLUENT = re.compile(r'(?m)^\(\s*("[^"\n]*"\s*)+\)\s*$')
_FOAM = re.compile(r"(?m)^# ?Probe \d+ \(|^# ?Time\b.*\n\s*[-+\d.eE]+\s.*\(")


def read_solver_table(path: Path) -> Table | dict[str, Named] | None:
    """Return the table or the arrays of a file, or None if it has none of those forms."""
    text = read_text(path)
    text = text.replace('"', "") if text.startswith('"%') else text  # as a spreadsheet may save it
    head = text[: 2**20]
    try:
        if text.lstrip().startswith("%") and _COMSOL.search(head):
            return _comsol(text)
        if text.lstrip().startswith("#") and _FOAM.search(head):
            return _foam(text, path.stem)
        if match := _FLUENT.search(head[: 2**14]):
            names = re.findall(r'"([^"]*)"', match[0])
            return Table.under(names, _rows(re.sub(r'(?m)^\s*[("].*', "", text), len(names)), has_fields=True)
    except InputError as error:
        raise type(error)(f"{path}: {error}.") from None
    return None


def _rows(text: str, width: int = 0) -> Array:
    """Return the numbers (row, column) of lines that are all equally long."""
    lines = [(line, own) for line, own in enumerate(text.split("\n"), 1) if own.strip()]
    if not lines:
        raise FailedRunError("it has no rows of numbers")
    width = width or len(lines[0][1].split())
    for line, own in lines:
        if (count := len(own.split())) != width:
            raise InputError(
                f"line {line} has {count} values, where {width} are due. If it was cut off, remove it"
            )
    return numbers_in(text).reshape(-1, width)


def _comsol(text: str) -> Table | dict[str, Named]:
    """Read its spreadsheet format: the coordinates, and then a column for each expression and time."""
    notes = [line.strip()[1:].strip() for line in text.split("\n") if line.lstrip().startswith("%")]
    if any(note.startswith(("Elements (", "Data (")) or note in ("Grid", "Data") for note in notes):
        raise InputError("it is sectionwise, or a grid. Export it from COMSOL in the data format Spreadsheet")
    body = re.sub(r"(?m)^[ \t]*%.*", "", text)
    delimiter = next((mark for mark in ";\t," if mark in body), " ")
    values = _rows(body.replace(delimiter, " ").replace(",", "."))
    splits = (
        [cell.strip() for cell in next(csv.reader([notes[-1]], delimiter=delimiter)) if cell.strip()],
        re.split(r"\s{2,}", notes[-1]),
        _COMSOL_HEADING.findall(notes[-1]),
    )
    if not (headings := next((own for own in splits if len(own) == values.shape[1]), None)):
        raise InputError(
            f"its last line with % must name its {values.shape[1]} columns. Export it with its header"
        )
    facts = {own[1]: own[2] for note in notes if (own := re.fullmatch(r"([\w ]+)[:,;]\s*(.*?)[,;\s]*", note))}
    places = [name_and_units(own)[0].lower() for own in headings[:3]]
    count = next((k for k, name in enumerate(places) if name not in ("x", "y", "z", "r")), len(places))
    count = min(count, int(facts["Dimension"])) if facts.get("Dimension", "").isdigit() else count
    if not count:
        return Table.under(headings, values, has_fields=True)
    columns = dict(zip(places[:count], values.T, strict=False))
    dimensions = along(list(columns), columns)
    arrays = {
        name: Named(own, dimensions, {"units": facts.get("Length unit", "")}) for name, own in columns.items()
    }
    return arrays | _expressions(headings[count:], values[:, count:].T, dimensions, " ".join(columns))


def _expressions(
    headings: Sequence[str], columns: Array, dimensions: tuple[str, ...], places: str
) -> dict[str, Named]:
    """Gather the columns of each expression by their times. Those of a stationary study have none."""
    series: dict[tuple[str, str], dict[float | None, Array]] = {}
    for heading, column in zip(headings, columns, strict=True):
        expression, _, settings = heading.partition(" @ ")
        stamp = re.search(r"\b(?:t|Time)=([^\s,]+)", settings)
        time, own = number(stamp[1]) if stamp else None, series.setdefault(name_and_units(expression), {})
        if time in own:
            raise InputError(
                f"it has {expression!r} twice for one time, as in a sweep. Export each run to its own file"
            )
        own[time] = column
    if len(clocks := {frozenset(own) for own in series.values()}) != 1:
        raise InputError("it has no expressions, or they differ in their times. Export all at the same ones")
    times = sorted(clocks.pop(), key=lambda time: time or 0)
    lead = () if times == [None] else ("time",)
    arrays = {"time": Named(np.array(times, float), lead)} if lead else {}
    for (name, units), own in series.items():
        values = np.array([own[time] for time in times]) if lead else own[None]
        arrays[name] = Named(
            values, (*lead, *dimensions), {"units": units, "coordinates": places, "role": "field"}
        )
    return arrays


def _foam(text: str, field: str) -> dict[str, Named]:
    """Read the probes of a `field`, or a table such as that of forces, with its vectors in brackets."""
    body = re.sub(r"#.*", "", text)
    values = _rows(body.replace("(", " ").replace(")", " "))
    values, first = np.where(values < NOT_FOUND, np.nan, values), body.strip().partition("\n")[0]
    arrays = {"time": Named(values[:, 0], ("time",))}
    widths = [len(own.split()) for own in re.findall(r"\([^()]*\)|[^\s()]+", first)][1:]
    if places := re.findall(r"(?m)^# ?Probe \d+ \(([^)]*)\)", text):
        positions = _rows("\n".join(dict.fromkeys(places) if len(places) > len(widths) else places), 3)
        if len(positions) != len(widths):
            raise InputError(f"it lists {len(positions)} probes, and has values of {len(widths)}")
        arrays |= {axis: Named(own, ("probe",)) for axis, own in zip("xyz", positions.T, strict=True)}
        return arrays | {
            field: _field(field, values[:, 1:].reshape(len(values), len(widths), -1), ("probe",))
        }
    names = _foam_names(re.findall(r"(?m)^# ?Time\b(.*)", text)[0])
    if len(set(names)) != len(widths):
        raise InputError(
            f"its header names {len(set(names))} columns beside the time, and its rows have {len(widths)}"
        )
    parts = np.split(values[:, 1:], np.cumsum(widths)[:-1], axis=1)
    return arrays | {name: _field(name, own, ()) for name, own in zip(names, parts, strict=True)}


def _foam_names(header: str) -> list[str]:
    """Return a name for a `word`, one for `(total_x total_y)`, and two for `forces(pressure viscous)`."""
    names = []
    for group, members, word in re.findall(r"(\w*)\(([^()]*)\)|(\S+)", header):
        if word or not group:
            names.append(word or os.path.commonprefix(members.split()).rstrip("_") or members)
        else:
            names += [f"{group}_{member}" for member in re.findall(r"\w+", members)]
    return names


def _field(name: str, values: Array, dimensions: tuple[str, ...]) -> Named:
    marks = {"role": "field", "coordinates": "x y z"}
    if values.shape[-1] == 1:
        return Named(values[..., 0], ("time", *dimensions), marks)
    return Named(values, ("time", *dimensions, component_axis(name, values.shape[-1])), marks)
