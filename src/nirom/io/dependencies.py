"""The files that decide what a simulator answers, as far as they can be found without running it."""

import ast
import hashlib
import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from itertools import pairwise
from pathlib import Path

SYSTEM = ("/bin/", "/sbin/", "/lib", "/usr/bin/", "/usr/sbin/", "/usr/lib", "/dev/", "/proc/", "/sys/")
SCRIPTS = (".sh", ".bash", ".py", ".m", ".jl", ".R")
LONGEST_SCRIPT = 2**22  # bytes
REMEMBERED = 4096  # files, whose digest and whose references are kept until they change
_SEARCHED = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH")


def behind_command(command: Sequence[str]) -> list[Path]:
    """Its words that are files, programs on the PATH or Python modules; and what those load in turn."""
    words = [part for word in command for part in (word, word.partition("=")[2]) if part]
    files = [Path(found) for word in words if (found := word if os.sep in word else shutil.which(word))]
    modules = [name for flag, name in pairwise(command) if flag == "-m"]
    mains = [file for name in modules for file in module_files(f"{name}.__main__", sys.path)]
    return with_references([file for file in files if file.is_absolute()] + mains)


def with_references(files: Iterable[Path]) -> list[Path]:
    """Those that exist, and what they import, link to or start, directly or not."""
    found: dict[Path, None] = {}
    pending, paths = [(file, file.parent) for file in files], tuple(os.getenv(name) for name in _SEARCHED)
    for file, home in pending:
        if os.path.isfile(file) and (real := file.resolve()) not in found:  # noqa: PTH113 (it raises nothing)
            found[real] = None
            if not str(real).startswith(SYSTEM) and not _is_installed(real):
                pending += [
                    (other, home if other.suffix == real.suffix == ".py" else other.parent)
                    for other in _references(real, home, _stamp(real), paths)
                ]
    return list(found)


def declared_files(patterns: Iterable[Path]) -> list[Path]:
    """The files of these names, in these folders, or matching these patterns."""
    places = [
        place
        for pattern in patterns
        for place in ([pattern] if pattern.exists() else Path(pattern.anchor).glob(str(pattern)[1:]))
    ]
    files = (file for place in sorted(places) for file in (place, *sorted(place.rglob("*"))))
    return [file for file in files if file.is_file() and "__pycache__" not in file.parts]


def digest_of(files: Iterable[Path]) -> bytes:
    return b"".join(_digest(file, _stamp(file)) for file in files)


def _stamp(file: Path) -> tuple[int, ...]:
    with suppress(OSError):
        status = file.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return ()


@lru_cache(REMEMBERED)
def _digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    """A program that may be run but not read is known by its stamp."""
    with suppress(OSError), file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
    return repr(stamp).encode()


def _is_installed(file: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


@lru_cache(REMEMBERED)
def _references(file: Path, home: Path, *changes: object) -> tuple[Path, ...]:
    """`home` is the folder of the script that Python was started with."""
    with suppress(OSError), file.open("rb") as stream:
        first = stream.readline(200)
        if first.startswith(b"\x7fELF"):
            return tuple(_libraries(file))
        if file.suffix == ".py" or (first.startswith(b"#!") and b"python" in first):
            return tuple(_imported(file, home, first + stream.read(LONGEST_SCRIPT)))
        if file.suffix in SCRIPTS or first.startswith(b"#!"):
            return tuple(_started(file, (first + stream.read(LONGEST_SCRIPT)).decode(errors="replace")))
    return ()


def _libraries(program: Path) -> Iterator[Path]:
    """The shared libraries that are not the system's."""
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, errors="replace").stdout
    return (Path(name) for name in re.findall(r"=> (/.*) \(0x", listing) if not name.startswith(SYSTEM))


def _started(script: Path, text: str) -> Iterator[Path]:
    """The programs and scripts that its words name. Its data files may as well be its outputs."""
    quoted = [one or other for one, other in re.findall(r"\"([^\"\n]+)\"|'([^'\n]+)'", text)]
    for word in sorted({*re.findall(r"[\w./+-]+", text), *quoted}):
        nearby = (script.parent / name for name in (word.lstrip("/"), f"{word}.m"))
        for file in (Path(shutil.which(word) or word), *nearby):
            runs = file.suffix in SCRIPTS or ("\0" not in word and os.access(file, os.X_OK))
            if runs and file.is_absolute() and not str(file).startswith(SYSTEM):
                yield file


def _imported(script: Path, home: Path, source: bytes) -> Iterator[Path]:
    try:
        with warnings.catch_warnings(action="ignore"):
            nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    folders = [str(home), *filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep)), *sys.path]
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            module, level = getattr(node, "module", None), getattr(node, "level", 0)
            within = [str(folder) for folder in script.parents[level - 1 : level]] if level else folders
            for alias in node.names:
                name = f"{module}.{alias.name}" if module else alias.name
                if level or name.partition(".")[0] not in (*sys.stdlib_module_names, "nirom"):
                    yield from module_files(name, within)


def module_files(name: str, folders: Sequence[str]) -> Iterator[Path]:
    """Those of a module and the packages above it. An installed one has a record of all its files."""
    for part in name.split("."):
        try:
            spec = PathFinder.find_spec(part, list(folders))
        except (ImportError, KeyError, ValueError):
            return
        if spec is None:
            return
        folders = list(spec.submodule_search_locations or ())
        if spec.origin:
            yield (file := Path(spec.origin))
            if _is_installed(file):
                yield from file.parents[bool(folders)].glob(f"{part}-*.dist-info/RECORD")
