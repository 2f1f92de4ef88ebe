"""A surrogate as an FMU for co-simulation, by FMI 2.0: the exported C, its interface, and binaries."""

import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import NAMESPACE_OID, uuid5
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from nirom import __version__
from nirom._util.checks import Array
from nirom._util.files import PathLike, replacing
from nirom.errors import InputError, warn
from nirom.export import c99
from nirom.export.binaries import binaries, chosen
from nirom.export.units import in_base_units
from nirom.inputs.accepting import Horizon, drive_of
from nirom.inputs.waveforms import Drive
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.steady import SteadyModel
from nirom.runtime.scheduling import Runner
from nirom.runtime.starting import Starter

MOST_VARIABLES = 200_000
_FORBIDDEN = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")  # in a name, by FMI or by XML
TIME_REFERENCE = 1_000_000  # beyond all others
LOG_CATEGORIES = {"logStatusWarning": "The model is not trusted.", "logStatusError": "A call has failed."}


@dataclass(frozen=True)
class Variable:
    """Its value reference is its place among all: parameters, inputs, outputs, any state, and any start."""

    name: str
    causality: str
    description: str
    start: float | None = None
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class Beginning:
    """Where an FMU starts: at one of the `states` (time, dof), or after all of them under that `drive`."""

    states: Array
    times: Array | None = None
    drive: Drive | None = None

    @classmethod
    def of(
        cls, starter: Starter, names: Collection[str], initial_state: Any, history: Any, inputs: Any
    ) -> "Beginning":
        """Read those arguments of `Surrogate.export`, and keep the part of a history that tells the start."""
        if history is None:
            return cls(np.atleast_2d(starter.initial_states(initial_state)))
        times, states = starter.history(history)
        rows = times >= times[-1] - starter.starts.window * (1 + 1e-9)
        first, last = times[rows][[0, -1]]
        horizon = Horizon(first, max(last - first, starter.span), times[rows])
        drive = drive_of(inputs, list(names), horizon).between(first, last) if names else None
        return cls(states[rows], times[rows], drive)


def write(
    contents: Contents,
    runner: Runner,
    target: PathLike,
    integrator: str,
    steps: int | None,
    lifting: bool,
    platforms: Any,
    beginning: Beginning | None,
) -> None:
    """Write the FMU `target`, with its sources and a binary for each of the `platforms`."""
    platforms = chosen(platforms)
    title = Path(target).stem
    identifier = re.sub(r"\A(?![A-Za-z])", "fmu", re.sub(r"[^A-Za-z0-9_]", "_", title))
    name = f"{identifier}_model"
    model, header = c99.sources(contents, runner, name, integrator, steps, lifting, bool(beginning))
    variables, dynamics = _variables(contents, lifting), contents.dynamics
    shown, count = list(variables), len(variables)
    if beginning and beginning.times is None:
        shown += _start_variables(contents, beginning.states[0])
    origin = beginning.times[-1] if beginning and beginning.times is not None else runner.t_initial
    guid = f"{{{uuid5(NAMESPACE_OID, model + repr(shown) + repr(origin) * bool(beginning))}}}"
    values = {
        "version": __version__,
        "contents": contents,
        "guid": guid,
        "identifier": identifier,
        "time_reference": TIME_REFERENCE if _time_unit(contents) else None,
        "name": name,
        "NAME": name.upper(),
        "lifting": lifting,
        "starts": [variable.start for variable in variables if variable.start is not None],
        "count": count,
        "beginning": beginning,
        "start_count": len(shown) - count,
        "origin": origin,
        "member": "result" if contents.steady else "stepper",  # of the saved state, with the reduced state
        "timeless": isinstance(dynamics, Dynamics) and not dynamics.timed,
    }
    interface = c99.rendered("fmu.c.jinja", values)
    aliases = "".join(
        f"ALSO_PLAIN({own})\n" for own in re.findall(r"^FMI\(.*?, (\w+)\)", interface, re.MULTILINE)
    )
    interface += f"\n#ifdef ALSO_PLAIN\n{aliases}#endif\n"
    sources = {f"{name}.h": header, f"{name}.c": model, "fmu.c": interface}
    files = {"modelDescription.xml": _description(contents, shown, title, identifier, guid, origin)}
    files |= {f"sources/{name}": text.encode("ascii") for name, text in sources.items()}
    files |= binaries(sources, identifier, platforms)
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
    units = contents.geometry.units
    variables = [replace(variable, unit=units.get(variable.name)) for variable in variables]
    if lifting:
        if contents.reference.size > MOST_VARIABLES:
            raise InputError(f"An FMU can show {MOST_VARIABLES:,} unknowns at most. Export without lifting.")
        fields = contents.field_of.tolist() if contents.field_names else [0] * contents.reference.size
        each = [units.get(name) for name in contents.field_names] or [units.get("state")]
        variables += [
            Variable(f"state[{i}]", "output", "unknown", unit=each[k]) for i, k in enumerate(fields)
        ]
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
            variables[number] = replace(variable, name=name)
        taken.add(name)
    return variables


def _start_variables(contents: Contents, state: Array) -> list[Variable]:
    if state.size > MOST_VARIABLES:
        raise InputError(
            f"An FMU can show {MOST_VARIABLES:,} unknowns at most. Export without initial_state."
        )
    return [
        Variable(f"initial_state[{i}]", "parameter", "unknown at the start", own)
        for i, own in enumerate(state.tolist())
    ]


def _description(
    contents: Contents, variables: list[Variable], title: str, identifier: str, guid: str, origin: float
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
    _define_units(root, [_time_unit(contents), *(variable.unit for variable in variables)])
    categories = SubElement(root, "LogCategories")
    for name, description in LOG_CATEGORIES.items():
        SubElement(categories, "Category", name=name, description=description)
    if not isinstance(dynamics, SteadyModel):
        step = dynamics.span / (dynamics.map_steps or DEFAULT_INTERVALS)
        times = {
            "startTime": origin,
            "stopTime": dynamics.t_final + (origin - dynamics.t_initial),
            "stepSize": step,
        }
        SubElement(root, "DefaultExperiment", {key: repr(float(time)) for key, time in times.items()})
    _list_variables(root, contents, variables)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _time_unit(contents: Contents) -> str | None:
    """Return the unit of the model's time, if it has one. A master takes it to be seconds otherwise."""
    return None if contents.steady else contents.geometry.units.get("time")


def _unit(text: str | None) -> dict[str, str]:
    return {"unit": _FORBIDDEN.sub(" ", text)} if text else {}


def _define_units(root: Element, units: list[str | None]) -> None:
    if not (names := {_unit(text)["unit"] for text in set(units) if text}):
        return
    definitions = SubElement(root, "UnitDefinitions")
    for name in sorted(names):
        element = SubElement(definitions, "Unit", name=name)
        if (base := in_base_units(name)) is not None:
            SubElement(element, "BaseUnit", base)


def _list_variables(root: Element, contents: Contents, variables: list[Variable]) -> None:
    """Add the variables and the flag `trusted`, and say which outputs depend directly on the inputs."""
    listed, steady = SubElement(root, "ModelVariables"), contents.steady
    variability = {"parameter": "tunable" if steady else "fixed"}
    for number, variable in enumerate(variables):
        attributes = {key: getattr(variable, key) for key in ("name", "causality", "description")}
        attributes["variability"] = variability.get(variable.causality, "continuous")
        element = SubElement(listed, "ScalarVariable", attributes, valueReference=str(number))
        start = {} if variable.start is None else {"start": repr(variable.start)}
        SubElement(element, "Real", start | _unit(variable.unit))
    meaning = "whether the parameters, the inputs, the time and the path have stayed where it was trained"
    flag = {"name": "trusted", "valueReference": "0", "variability": "discrete", "description": meaning}
    if steady:
        flag |= {"causality": "output", "description": "whether the inputs are where it was trained"}
    SubElement(SubElement(listed, "ScalarVariable", flag), "Boolean")
    if unit := _time_unit(contents):
        name = "time (independent)" if any(variable.name == "time" for variable in variables) else "time"
        clock = {"name": name, "valueReference": str(TIME_REFERENCE), "causality": "independent"}
        SubElement(SubElement(listed, "ScalarVariable", clock), "Real", _unit(unit))
    structure = SubElement(root, "ModelStructure")
    instant = steady or (contents.inputs.size and getattr(contents.dynamics, "readout", None))
    for kind in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, kind)
        # Outputs that do not answer at once to the inputs can be fed back without an algebraic loop.
        depends = {"dependencies": ""} if kind == "Outputs" and not instant else {}
        for index, element in enumerate(listed, 1):
            if element.get("causality") == "output":
                SubElement(unknowns, "Unknown", depends, index=str(index))
