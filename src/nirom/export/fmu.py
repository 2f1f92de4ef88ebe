"""A surrogate as an FMU for co-simulation, by FMI 2.0: the exported C, its interface, and a binary."""

import os
import re
import shlex
import struct
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from nirom import __version__
from nirom._util.files import PathLike, replacing, scratch_folder
from nirom.errors import InputError, NiromError, warn
from nirom.export import c99
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.steady import SteadyModel
from nirom.runtime.scheduling import Runner

MOST_VARIABLES = 200_000
_FORBIDDEN = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")  # in a name, by FMI or by XML
_PLATFORMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("win", ".dll")}


@dataclass(frozen=True)
class Variable:
    """Its value reference is its place among all: parameters, inputs, outputs, and then any state."""

    name: str
    causality: str
    description: str
    start: float | None = None


def write(
    contents: Contents, runner: Runner, target: PathLike, integrator: str, steps: int | None, lifting: bool
) -> None:
    """Write the FMU `target`, with its sources and a binary for this platform."""
    title = Path(target).stem
    identifier = re.sub(r"\A(?![A-Za-z])", "fmu", re.sub(r"[^A-Za-z0-9_]", "_", title))
    name = f"{identifier}_model"
    model, header = c99.sources(contents, runner, name, integrator, steps, lifting)
    variables, dynamics = _variables(contents, lifting), contents.dynamics
    guid = f"{{{uuid5(NAMESPACE_OID, model + repr(variables))}}}"
    values = {
        "version": __version__,
        "contents": contents,
        "guid": guid,
        "name": name,
        "NAME": name.upper(),
        "lifting": lifting,
        "starts": [variable.start for variable in variables if variable.start is not None],
        "count": len(variables),
        "member": "result" if contents.steady else "stepper",  # of the saved state, with the reduced state
        "timeless": isinstance(dynamics, Dynamics) and not dynamics.timed,
    }
    sources = {f"{name}.h": header, f"{name}.c": model, "fmu.c": c99.rendered("fmu.c.jinja", values)}
    files = {"modelDescription.xml": _description(contents, variables, title, identifier, guid)}
    files |= {f"sources/{name}": text.encode("ascii") for name, text in sources.items()}
    system, suffix = _PLATFORMS.get(sys.platform, _PLATFORMS["linux"])
    files[f"binaries/{system}{8 * struct.calcsize('P')}/{identifier}{suffix}"] = _compiled(sources)
    with replacing(target) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _variables(contents: Contents, lifting: bool) -> list[Variable]:
    """Return the real variables. Without outputs or the state, they show the reduced state.

    The parameters of a steady model are inputs, so that other components can drive them. One whose range
    is a single value stays a parameter, as many tools set an input that is not connected to zero.
    """
    box, inputs, free = contents.box, contents.inputs, "input" if contents.steady else "parameter"
    variables = [
        Variable(name, kind if lower < upper else "parameter", f"trained on {lower:g}...{upper:g}", start)
        for kind, own, starts in ((free, box, box.centre), ("input", inputs, inputs.rest))
        for (name, (lower, upper)), start in zip(own.ranges().items(), starts.tolist(), strict=True)
    ]
    variables += [Variable(name, "output", "output") for name in contents.output_names]
    if lifting:
        if contents.reference.size > MOST_VARIABLES:
            raise InputError(f"An FMU can show {MOST_VARIABLES:,} unknowns at most. Export without lifting.")
        variables += [Variable(f"state[{i}]", "output", "unknown") for i in range(contents.reference.size)]
    elif not contents.output_names:
        variables += [Variable(f"reduced[{i}]", "output", "mode") for i in range(contents.dynamics.modes)]
    taken = {"trusted"}
    for number, variable in enumerate(variables):
        name = variable.name
        if _FORBIDDEN.search(name):
            raise InputError(f"An FMU cannot have a control character in the name {name!r}. Rename it.")
        while name in taken:
            name += f" ({variable.causality})"
        if name != variable.name:
            warn(f"Names in an FMU must differ, so the {variable.causality} {variable.name!r} is {name!r}.")
            variables[number] = Variable(name, variable.causality, variable.description, variable.start)
        taken.add(name)
    return variables


def _description(
    contents: Contents, variables: list[Variable], title: str, identifier: str, guid: str
) -> bytes:
    """Return the file modelDescription.xml."""
    dynamics, record = contents.dynamics, contents.record
    error = f"the validation error is {record.validation_error:.2e}"
    kind = "steady surrogate" if contents.steady else "surrogate"
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_FORBIDDEN.sub("_", title),
        guid=guid,
        description=f"A {kind} on {dynamics.modes} modes; {record.shortfall or error}",
        generationTool=f"nirom {__version__}",
        variableNamingConvention="flat",
    )
    able = ["canHandleVariableCommunicationStepSize", "canGetAndSetFMUstate", "canSerializeFMUstate"]
    able += ["canNotUseMemoryManagementFunctions", *["canInterpolateInputs"] * bool(contents.inputs.size)]
    simulation = SubElement(root, "CoSimulation", dict.fromkeys(able, "true"), modelIdentifier=identifier)
    SubElement(SubElement(simulation, "SourceFiles"), "File", name="fmu.c")
    if not isinstance(dynamics, SteadyModel):
        step = dynamics.span / (dynamics.map_steps or DEFAULT_INTERVALS)
        times = {"startTime": dynamics.t_initial, "stopTime": dynamics.t_final, "stepSize": step}
        SubElement(root, "DefaultExperiment", {key: repr(float(time)) for key, time in times.items()})
    _list_variables(root, contents, variables)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _list_variables(root: Element, contents: Contents, variables: list[Variable]) -> None:
    """Add the variables and the flag `trusted`, and say which outputs depend directly on the inputs."""
    listed, steady = SubElement(root, "ModelVariables"), contents.steady
    variability = {"parameter": "tunable" if steady else "fixed"}
    for number, variable in enumerate(variables):
        attributes = {key: getattr(variable, key) for key in ("name", "causality", "description")}
        attributes["variability"] = variability.get(variable.causality, "continuous")
        element = SubElement(listed, "ScalarVariable", attributes, valueReference=str(number))
        SubElement(element, "Real", {} if variable.start is None else {"start": repr(variable.start)})
    meaning = "whether the parameters, the inputs, the time and the path have stayed where it was trained"
    flag = {"name": "trusted", "valueReference": "0", "variability": "discrete", "description": meaning}
    if steady:
        flag |= {"causality": "output", "description": "whether the inputs are where it was trained"}
    SubElement(SubElement(listed, "ScalarVariable", flag), "Boolean")
    structure = SubElement(root, "ModelStructure")
    instant = steady or (contents.inputs.size and getattr(contents.dynamics, "readout", None))
    for kind in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, kind)
        # Outputs that do not answer at once to the inputs can be fed back without an algebraic loop.
        depends = {"dependencies": ""} if kind == "Outputs" and not instant else {}
        for index, element in enumerate(listed, 1):
            if element.get("causality") == "output":
                SubElement(unknowns, "Unknown", depends, index=str(index))


def _compiled(sources: dict[str, str]) -> bytes:
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    with scratch_folder() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="ascii")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", "binary", "fmu.c", "-lm"]
        try:
            done = subprocess.run(
                [*compiler, *flags], cwd=folder, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise NiromError(
                f"An FMU needs a C compiler, and {compiler[0]!r} cannot be started ({error.strerror}). "
                "Install gcc or clang, or name one in the variable CC."
            ) from None
        if done.returncode or not Path(folder, "binary").is_file():
            raise NiromError(
                f"{compiler[0]} could not compile the FMU. Check that it builds C99 against the math "
                f"library, or name another compiler in the variable CC. It said:\n{done.stderr[-1500:]}"
            )
        return Path(folder, "binary").read_bytes()
