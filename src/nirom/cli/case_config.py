"""The config that `nirom init --case` writes, from what it finds in a solver's folder."""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from nirom.errors import InputError
from nirom.geometry.mesh_files import foam_times
from nirom.io import templates
from nirom.io.writing import write_text

_STEADY_FOAM = re.compile(r"ddtSchemes\s*\{\s*default\s+steadyState")
_TRANSIENT_DECK = re.compile(
    r"(?im)^\*(DYNAMIC|MODAL DYNAMIC|VISCO|(HEAT TRANSFER|(UN)?COUPLED TEMP)(?!.*STEADY STATE))"
)


class Recipe(NamedTuple):
    """How a case seems to be run. What could not be told is empty, or None."""

    commands: list[list[str]]
    results: dict[str, Any]
    steady: bool | None


def write_config(case: Path, folder: Path) -> None:
    if not case.is_dir():
        raise InputError(f"The case {case} is no folder. Name the one that holds the solver's input files.")
    if (config := folder / "nirom.yaml").exists():
        raise InputError(f"{folder.resolve()} already has nirom.yaml. Name another folder, or remove that.")
    places: dict[str, list[str]] = {}
    for file in templates.files_of_case(case):
        for own in templates.placeholders_in(
            (templates.text_of(file) or ("",))[0], str(file.relative_to(case))
        ):
            places.setdefault(own.name, []).append(own.place)
    if not places:
        raise InputError(
            f"{case} has no placeholders. In its input files, write a name such as {{{{nu}}}} in place of "
            "each value that is to vary."
        )
    commands, results, steady = _foam(case) or _calculix(case) or _script(case)
    title = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"[^\w-]", "_", case.resolve().name, flags=re.ASCII))
    lines = [
        f"case: {_yaml(os.path.relpath(case, folder))}",
        f"commands: {_yaml(commands)}" + "  # fill in: each a list of words" * (not commands),
        f"results: {_yaml(results)}"
        + "  # fill in: the file that they write, as {file: out.vtu}" * (not results),
        *(
            ["steady: true"]
            if steady
            else ["# steady: true  # if the results have no time"] * (steady is None)
        ),
        "parameters:  # fill in: [lower, upper], or the names to choose among",
        *(
            f"  {_yaml(name)}: []  # in {', '.join(map(_yaml, dict.fromkeys(own)))}"
            for name, own in places.items()
        ),
    ]
    write_text(
        "".join([f"tolerance: 1e-3\nproblems:\n  {_yaml(title)}:\n", *(f"    {line}\n" for line in lines)]),
        config,
    )
    print(
        f"Wrote {config.resolve()}. Fill in the ranges of {', '.join(places)}, check the rest, and there run:"
    )
    print("  nirom check\n  nirom fit")


def _yaml(value: Any) -> str:
    """Return lists, mappings and text on one line. Text is quoted unless it is a plain word."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    is_plain = re.fullmatch(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z./][\w./-]*", value, re.ASCII)
    return value if is_plain else json.dumps(value)


def _text(file: Path) -> str:
    return file.read_text(errors="replace") if file.is_file() else ""


def _foam(case: Path) -> Recipe | None:
    if not (control := _text(case / "system/controlDict")):
        return None
    first = next(iter(foam_times(case).values()), case / "0.orig")
    fields = [
        file.name for file in sorted(first.glob("*")) if re.search(r"class\s+vol\w+Field", _text(file)[:2000])
    ]
    steps = [
        [name]
        for name in ("blockMesh", "snappyHexMesh", "setFields")
        if (case / f"system/{name}Dict").exists()
    ]
    commands = [own + ["-overwrite"] * (own == ["snappyHexMesh"]) for own in steps]
    solver = re.search(r"(?m)^\s*application\s+(\w+)", control)
    commands = [["./Allrun"]] if (case / "Allrun").exists() else [*commands, [solver[1]]] if solver else []
    results = {"file": "."} | ({"variable": fields} if fields else {})
    return Recipe(commands, results, bool(_STEADY_FOAM.search(_text(case / "system/fvSchemes"))))


def _calculix(case: Path) -> Recipe | None:
    decks = [file for file in sorted(case.glob("*.inp")) if re.search(r"(?im)^\*STEP", _text(file))]
    if len(decks) != 1:
        return None
    deck, shapes = _text(decks[0]), sorted(case.glob("*.geo"))
    lacking = [
        name
        for name in re.findall(r"(?im)^\*INCLUDE\s*,\s*INPUT\s*=\s*([^\s{]+)\s*$", deck)
        if not (case / name).exists()
    ]
    commands = [["ccx", decks[0].stem]]
    if len(shapes) == len(lacking) == 1:
        axes = "-3" if re.search(r"Volume|Extrude|Box", _text(shapes[0])) else "-2"
        commands.insert(0, ["gmsh", shapes[0].name, axes, "-o", lacking[0]])
    asked = {
        word.strip().upper()
        for line in re.findall(r"(?im)^\*(?:NODE|EL) FILE.*\n(.*)", deck)
        for word in line.split(",")
    }
    fields = [name for key, name in {"U": "DISP", "NT": "NDTEMP", "S": "STRESS"}.items() if key in asked]
    results = {"file": f"{decks[0].stem}.frd"} | (
        {"variable": fields + ["STRESS_Mises"] * ("S" in asked)} if fields else {}
    )
    return Recipe(commands, results, not _TRANSIENT_DECK.search(deck))


def _script(case: Path) -> Recipe:
    """Take the only script there is."""
    starts = {".py": ["python3"], ".sh": ["sh"]}
    found = [
        [*starts[file.suffix], file.name] if file.suffix in starts else [f"./{file.name}"]
        for file in sorted(case.iterdir())
        if file.is_file() and (file.suffix in starts or os.access(file, os.X_OK))
    ]
    return Recipe(found if len(found) == 1 else [], {}, None)
