"""The `info` command."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from nirom._util.confinement import confined
from nirom._util.resources import workflow_folder
from nirom.errors import InputError
from nirom.io import storage
from nirom.io.netcdf_files import netcdf_engine
from nirom.io.text import read_text
from nirom.models.history import tabulated

_PROVENANCE = ("title", "rule", "note", "seed", "config", "versions")


def describe(options: Namespace) -> None:
    for path in options.files:
        if not path.is_file():
            raise InputError(f"{path} is not a file.")
        lines = _from_map(path)
        if path.suffix == ".csv":
            header, *rows = read_text(path).strip().split("\n")
            lines.append(f"a table of {len(rows)} rows: {header}")
        elif path.suffix == ".nc" or not lines:
            lines += _netcdf(path)
        print(path, *lines, sep="\n")


def _from_map(path: Path) -> list[str]:
    """What results/README.md says of an output of the study."""
    text = (workflow_folder() / "results/README.md").read_text(encoding="utf-8")
    for pattern, rule, meaning in re.findall(r"^\| `(.+?)` \| (.+?) \| (.+?) \|", text, re.MULTILINE):
        expression = re.sub(r"\\\{\w+\\\}", "[^/]+", re.escape(pattern))
        if re.search(f"/{expression}$", path.resolve().as_posix()):
            return [f"{meaning} (rule {rule})"]
    return []


def _variables(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The attributes of a NetCDF file, and a line for each variable."""
    with xr.open_dataset(path, engine=netcdf_engine(path), decode_times=False) as dataset:
        return dict(dataset.attrs), [
            f"  {name}({', '.join(f'{d}={n}' for d, n in v.sizes.items())}): " + v.attrs.get("long_name", "")
            for name, v in dataset.variables.items()
        ]


def _netcdf(path: Path) -> list[str]:
    try:
        attributes, lines = confined(_variables, path)
    except Exception:  # the readers raise almost anything on a broken file
        attributes, lines = {"kind": storage.KIND}, []  # reading it as a model says what is wrong with it
    if attributes.get("kind") == storage.KIND:
        contents = storage.read(path)
        lines = [contents.summary()]
        if contents.history:
            lines += ["history of the search:", *(f"  {line}" for line in tabulated(contents.history))]
    return lines + [f"{name}: {attributes[name]}" for name in _PROVENANCE if attributes.get(name, "") != ""]
