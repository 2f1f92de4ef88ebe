"""Decoding text files, and reading numbers in them."""

import codecs
import re
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import InputError, warn

MAX_TEXT_BYTES = 2 * 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_REPEATED = re.compile(r"([1-9]\d{0,17})\*(?=[^*])", re.ASCII)
_GLUED = re.compile(r"(?<=\d)(?=[+-]\d*\.\d)", re.ASCII)  # a sign that took the last space of a fixed format
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    try:
        if (size := Path(path).stat().st_size) > MAX_TEXT_BYTES:
            raise InputError(f"{path} has {size / 2**30:.1f} GiB of text, past the limit of 2 GiB. Split it.")
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _code_page(path, data) if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file, and has an unknown format. If a workbook, save the sheet as CSV."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _code_page(path: PathLike, data: bytes) -> str:
    """A file does not say which code page it is in, so the guess is named wherever it could matter."""
    text = data.decode("cp1252", errors="replace")
    for line, content in enumerate(text.splitlines(), 1):
        if "\0" not in text and not content.partition("#")[0].isascii():
            warn(f"{path} is not UTF-8. Line {line} was read in Windows-1252, as {content.strip()[:80]!r}.")
            break
    return text


def number(text: str, decimal_comma: bool = False) -> float | None:
    """The value of `text`, or None if it is no number. NaN and infinity count as numbers."""
    text = text.strip().replace("\u2212", "-")
    match = _NUMBER.fullmatch(text.replace(",", ".") if decimal_comma else text)
    if match:
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if re.fullmatch(r"[+-]?(nan(\(\w*\))?|inf|infinity)", text, re.IGNORECASE):
        return float(text.partition("(")[0])
    return None


def fortran_items(word: str) -> list[tuple[int, str]]:
    """Each value in a word, after how often it stands: `3*0.0` is three zeros, `1.5-2.5` two numbers."""
    if repeated := _REPEATED.match(word):
        return [(int(repeated[1]), word[repeated.end() :])]
    return [(1, part) for part in _GLUED.split(word)]


def expanded(values: Any, counts: list[int]) -> Array:
    """Each of the values, as often as its count says."""
    if sum(counts) > len(counts) + checks.MAX_NUMBERS:
        raise InputError(
            f"its repeat counts come to {sum(counts):,}, past the limit of {checks.MAX_NUMBERS:,}"
        )
    return np.repeat(np.asarray(values, dtype=np.float64), np.array(counts, dtype=np.int64))


def refusal(word: str) -> str:
    """Why `word` cannot be used, as part of a sentence."""
    if "**" in word:
        return f"{word[:40]!r} is what Fortran writes where a number does not fit its format"
    return f"{repr(word[:40]) if word else 'an empty cell'} is not a finite number"


def numbers_in(text: str) -> Array:
    """All numbers in reading order. Line breaks mean nothing, since Fortran wraps its lines."""
    with suppress(ValueError):
        return np.array(text.replace("D", "E").split(), dtype=np.float64)
    values, counts = [], []
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("#")[0].replace(",", " ").replace(";", " ").split()
        for count, word in chain.from_iterable(map(fortran_items, words)):
            if (value := number(word)) is None:
                raise InputError(f"in line {line}, {refusal(word)}")
            values.append(value)
            counts.append(count)
    return expanded(values, counts)


def may_be_thousands(text: str) -> bool:
    """Whether the mark in `text` could group thousands, as in 1,234."""
    return _GROUPED.fullmatch(text.strip()) is not None
