"""Digests of all that can be seen of a problem's code and data, to tell whether it has changed."""

import hashlib
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from nirom.problem import Problem

PARTS = ("velocity", "step", "solve", "initial_state", "mass", "steps", "breaks")
DEEPEST = 8  # references that are followed
MOST_DIGESTS = 5000
_INSTALLED = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))


def fingerprint(problem: Problem) -> dict[str, str]:
    """By the path to each value. An object with a method `identity` stands for what that returns."""
    found: dict[str, str] = {}
    seen: set[int] = set()

    def visit(path: str, value: Any, depth: int) -> None:
        if len(found) >= MOST_DIGESTS:
            return
        sized = isinstance(value, Mapping | list | tuple | set)
        if (content := _content(value)) is not None or sized:
            content = str(len(value)).encode() if content is None else content
            found[path] = hashlib.sha256(content).hexdigest()[:12]
        if depth < DEEPEST and id(value) not in seen:
            seen.add(id(value))
            for name, part in _parts(value):
                visit(f"{path}.{name}", part, depth + 1)

    for name in PARTS:
        visit(name, getattr(problem, name), 0)
    return found


def _content(value: Any) -> Any:
    if value is None or isinstance(value, Number | str | bytes | PurePath):
        return repr(value).encode()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    if isinstance(value, list | tuple) and all(isinstance(item, Number | str) for item in value):
        return repr(value).encode()
    if isinstance(value, FunctionType):
        return repr(_instructions(value.__code__)).encode()
    return (
        value.identity()
        if isinstance(getattr(type(value), "identity", None), FunctionType) and _is_ours(value)
        else None
    )


def _is_ours(value: Any) -> bool:
    return type(value).__module__.startswith("nirom.")


def _instructions(code: CodeType) -> tuple:
    """Without file names and line numbers, which may change freely."""
    constants = (
        _instructions(item)
        if isinstance(item, CodeType)
        else sorted(map(repr, item))
        if isinstance(item, frozenset)
        else item
        for item in code.co_consts
    )
    return code.co_code, code.co_names, *constants


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for item in code.co_consts:
        yield from _names(item) if isinstance(item, CodeType) else ()


def _parts(value: Any) -> Iterator[tuple[Any, Any]]:
    """Installed libraries are not searched, but for the values that their closures hold."""
    if isinstance(value, FunctionType):
        code = value.__code__
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty
                yield name, cell.cell_contents
        if not code.co_filename.startswith(_INSTALLED):
            yield from ((name, value.__globals__[name]) for name in _names(code) if name in value.__globals__)
            yield from (("defaults", value.__defaults__), ("keywords", value.__kwdefaults__))
    elif isinstance(value, MethodType):
        yield from (("self", value.__self__), ("function", value.__func__))
    elif isinstance(value, partial):
        yield from (("function", value.func), ("arguments", value.args), ("keywords", value.keywords))
    elif _content(value) is not None or isinstance(value, ModuleType):
        return
    elif isinstance(value, Mapping):
        yield from ((key, item) for key, item in list(value.items()) if isinstance(key, str | int))
    elif isinstance(value, list | tuple):
        yield from enumerate(value)
    elif isinstance(value, type):
        yield from (
            (name, item) for name, item in vars(value).items() if isinstance(item, FunctionType | Number)
        )
    elif isinstance(attributes := getattr(value, "__dict__", None), dict):
        yield from list(attributes.items())
        if not _is_ours(value):
            yield "class", type(value)
