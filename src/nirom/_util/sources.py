"""The source files that a module depends on, for the keys of results that must follow edits to them."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from nirom._util.resources import PACKAGE

# Parsing the files instead would add a tenth of a second to every start. The linter keeps imports plain.
_IMPORT = re.compile(r"\n *(?:from (nirom[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)|import (nirom[\w.]*))")


def source_digest(*files: Path) -> str:
    """Return a digest of `files` and of all the modules of nirom that they import, directly or not."""
    sources = sorted(with_imports(files))
    return hashlib.sha256(b"".join(map(_content, sources))).hexdigest()


def with_imports(files: Iterable[Path]) -> set[Path]:
    """Return `files` and those of all the modules of nirom that they import, directly or not."""
    found, pending = set(), [file.resolve() for file in files]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += imports(file)
    return found


@cache
def imports(file: Path) -> tuple[Path, ...]:
    """Return the files of the modules of nirom that `file` imports itself, also within its functions."""
    found = []
    for origin, names, whole in _IMPORT.findall("\n" + re.sub("#.*", "", _content(file).decode())):
        module = origin or whole
        dots = len(module) - len(module.lstrip("."))
        place = (file.parents[dots - 1] if dots else PACKAGE.parent) / module[dots:].replace(".", "/")
        found.append(own := _module_at(place))
        if own and own.name == "__init__.py":  # what is taken from a package may be a module
            found += [_module_at(place / name) for name in re.findall(r"\w+", names)]
    # The top package is left out: it names every public function, and imports none of them.
    return tuple(module for module in found if module and module != PACKAGE / "__init__.py")


@cache
def _module_at(place: Path) -> Path | None:
    return next((file for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file()), None)


@cache
def _content(file: Path) -> bytes:
    return file.read_bytes()
