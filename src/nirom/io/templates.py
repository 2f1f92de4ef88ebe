"""The placeholders of a case, such as {{nu}} and {{lid:.4f}}, and the text that takes their place."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nirom.errors import InputError, unknown, warn
from nirom.parameters import Box

LONGEST = 20  # characters of a number, which is as many as CalculiX and Abaqus read
COARSE, TOO_COARSE = 2e-4, 1e-2  # of a range: what a format may round away with a warning, and at all
SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh")
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^\W\d][\w.\- ]*?)[ \t]*(?::([^{}\n]{0,20}))?\}\}")
_FORMAT = re.compile(r"[<>]?[+ ]?#?0?\d{0,2}(\.\d{1,2})?[eEfFgGds]?")
_NOT_OF_A_CASE = re.compile(
    r"\.git|\.snakemake|__pycache__|nirom-calls|nirom\.yaml|rom(\..*)?\.(nc|html)|predictions\..*|\..*\.partial"
)


class Placeholder(NamedTuple):
    """Where one stands: in the file or the command of that name, which a shell may read."""

    name: str
    format: str
    place: str
    in_shell: bool


def files_of_case(folder: Path, calls: Path | None = None) -> Iterator[Path]:
    """Yield the folders and the files that make up a case. What nirom itself writes there is left out."""
    for root, folders, files in os.walk(folder, followlinks=True):
        here = Path(root)
        folders[:] = sorted(
            name
            for name in folders
            if not (_NOT_OF_A_CASE.fullmatch(name) or (here / name / "store.json").exists())
            and not (calls and calls.is_relative_to(here / name))
            and not here.resolve().is_relative_to((here / name).resolve())
        )
        yield from (here / name for name in (*folders, *sorted(files)) if not _NOT_OF_A_CASE.fullmatch(name))


def text_of(file: Path) -> tuple[str, str] | None:
    """Return the text of a file that has placeholders, and the encoding that gives back all its bytes."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        start = stream.read(4096)
        wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(start[:2])
        if b"\0" in start and not wide:
            return None
        content = start + stream.read()
    with suppress(UnicodeDecodeError):
        if wide or (b"{{" in content and b"\0" not in content):
            text = content.decode(wide or "utf-8", "strict" if wide else "surrogateescape")
            return (text, wide or "utf-8") if _PLACEHOLDER.search(text) else None
    return None


def placeholders_in(text: str, place: str, in_shell: bool = False) -> list[Placeholder]:
    in_shell = (
        in_shell or place.endswith((".sh", ".bash")) or bool(re.match(rf"#!.*\b({'|'.join(SHELLS)})\b", text))
    )
    return [Placeholder(name, form.strip(), place, in_shell) for name, form in _PLACEHOLDER.findall(text)]


def require_match(placeholders: list[Placeholder], box: Box) -> None:
    """Raise an error unless each placeholder can be filled, and each parameter has one."""
    for own in placeholders:
        if own.name not in box.names:
            cause = unknown("parameter", own.name, box.names)
            raise InputError(
                f"{own.place} has the placeholder {{{{{own.name}}}}}. {cause} Add it to the parameters."
            )
        _require_faithful(own, box)
    if unused := [name for name in box.names if name not in {own.name for own in placeholders}]:
        raise InputError(
            f"The parameter {unused[0]!r} has no placeholder, so it would change nothing. "
            f"Write {{{{{unused[0]}}}}} where its value belongs, in a text file of the case or in a command."
        )


def _require_faithful(own: Placeholder, box: Box) -> None:
    """Check that the text that fills a placeholder stands for the value, and for nothing more."""
    where, k = (
        f"{own.place} has {{{{{own.name}{':' * bool(own.format)}{own.format}}}}}",
        box.names.index(own.name),
    )
    if own.in_shell and (
        special := [text for text in box.choices.get(own.name, ()) if shlex.quote(text) != text]
    ):
        raise InputError(
            f"{where}, where a shell would not take {special[0]!r} as plain text. "
            "Pass the placeholder as a word of the command, and use $1 in the script."
        )
    mus = np.vstack([box.unremarkable(20), box.lower, box.upper])
    try:
        texts = [_text(values_of(box, mu)[own.name], own.format) for mu in mus]
    except ValueError:
        raise InputError(f"{where}, but that is no format for its values. Try .6g, 12.5e or none.") from None
    if own.name in box.choices or not box.free[k]:
        return
    scale = np.abs(mus[:, k]) if box.logarithmic[k] else box.upper[k] - box.lower[k]
    if (lost := (np.abs(np.array(texts, float) - mus[:, k]) / scale).max()) > COARSE:
        message = (
            f"{where}, which rounds away {lost:.1e} of its range. To a fit that is noise: give more digits."
        )
        if lost > TOO_COARSE:
            raise InputError(message)
        warn(message)


def values_of(box: Box, mu: Any) -> dict[str, Any]:
    """Return each parameter by name: a float, an int, or the text of a choice."""
    pairs = zip(box.named(mu).items(), box.whole, strict=True)
    return {name: int(own) if whole and not isinstance(own, str) else own for (name, own), whole in pairs}


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Return the text with its placeholders filled. What fills one is not read again."""
    return _PLACEHOLDER.sub(lambda match: _text(values[match[1]], (match[2] or "").strip()), text)


def _text(value: Any, form: str) -> str:
    if not _FORMAT.fullmatch(form):
        raise ValueError(form)
    if form or not isinstance(value, float):
        return format(value, form)
    return next(
        text for text in (repr(value), *(f"{value:.{k}e}" for k in range(15, 0, -1))) if len(text) <= LONGEST
    )
