"""The model file: NetCDF, versioned, and checked in full when it is read. See docs/reference/files.md."""

import json
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from nirom import __version__
from nirom._util import checks
from nirom._util.confinement import confined
from nirom._util.files import PathLike, replacing
from nirom.errors import InputError
from nirom.io.geometry_files import restored_geometry, stored_geometry
from nirom.models.arrays import array_fields, require
from nirom.models.audit import Audit
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.error_bars import ErrorModel, LocalError, Spread
from nirom.models.extremes import Peak
from nirom.models.forms import FORMS, Kernel, Network, Operator, Polynomial
from nirom.models.history import Round
from nirom.models.interpolant import Interpolant
from nirom.models.local_bases import LocalBases
from nirom.models.probes import ProbedCells
from nirom.models.radial import Interpolation, PiecewiseSum, RadialSum, Ridges
from nirom.models.record import Record
from nirom.models.signals import Signals
from nirom.models.starts import Starts
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.models.trust import Coverage, Dips, Failures, OwnTimes
from nirom.parameters import Box

KIND = "nirom surrogate"
FORMAT_VERSION = 4  # each has only added to the one before
PART_BYTES = 2**30  # a larger array is stored in parts: SciPy writes no variable of 2 GiB
_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"


def write(contents: Contents, path: PathLike, attributes: Mapping[str, Any] | None = None) -> None:
    """Write the classic NetCDF format: it needs no file locks, and is read without a C parser."""
    import xarray as xr

    dynamics, variables = contents.dynamics, dict[str, Any]()
    for owner in filter(None, (contents, dynamics, contents.failures, contents.dips, contents.coverage)):
        variables |= _variables(owner)
    variables |= _accuracy_variables(contents)
    if contents.local:
        del variables["vectors"]
        variables |= _variables(contents.local, "region_")
    described = {
        "parameters": json.dumps(contents.box.stated()),
        "outputs": json.dumps(contents.output_names),
        "fields": json.dumps(contents.field_names),
        "record": json.dumps(asdict(contents.record)),
        "rounds": json.dumps([asdict(entry) for entry in contents.history]),
    }
    placed, operators = stored_geometry(contents.geometry), {}
    variables, described = variables | placed[0] | _variables(contents.audit, "audit_"), described | placed[1]
    if contents.inputs.size:
        described["inputs"] = json.dumps(contents.inputs.ranges())
    if isinstance(dynamics, Dynamics):
        encoding = dynamics.encoding
        variables |= _variables(encoding) | (
            _variables(encoding.signals, "signal_") if encoding.signals else {}
        )
        operators = {"velocity": dynamics.velocity, "initial": dynamics.initial, "switch": encoding.switches}
        operators["readout"] = dynamics.readout
    elif isinstance(dynamics, SteadyModel):
        variables |= _response_variables(dynamics.response, f"{dynamics.method}_")
    else:
        variables |= _response_variables(dynamics.amplitudes, "amplitude_")
        variables |= _response_variables(dynamics.pacing, "pacing_")
    for role, operator in operators.items():
        if operator is None:
            continue
        parts = [
            operator,
            operator.form,
            *([operator.form.polynomial] if isinstance(operator.form, Kernel | Network) else []),
        ]
        for part in parts:
            variables |= _variables(part, f"{role}_")
        described[f"{role}_form"] = operator.form.name
    header = {"kind": KIND, "format_version": FORMAT_VERSION, "nirom_version": __version__}
    checksum = _checksum({name: variable[1] for name, variable in variables.items()}, described)
    variables = _in_parts(variables)
    dataset = xr.Dataset(variables, attrs={**header, **(attributes or {}), **described, "checksum": checksum})
    plain = {name: {"_FillValue": None} for name in variables}
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="scipy", format="NETCDF3_64BIT", encoding=plain)


def _variables(owner: Any, prefix: str = "") -> dict[str, Any]:
    """Empty arrays are left out: in this format a dimension of length 0 means something else."""
    ridges = getattr(owner, "ridges", None)
    return (_variables(ridges, f"{prefix}ridge_") if ridges else {}) | {
        prefix + item.name: (
            tuple(prefix + name for name in item.metadata["dimensions"]),
            getattr(owner, item.name),
            {"long_name": item.metadata["long_name"]},
        )
        for item in array_fields(owner)
        if getattr(owner, item.name).size
    }


def _numbered(owners: Sequence[Any], prefix: str) -> dict[str, Any]:
    """Return the variables of some owners, under the prefixes `prefix`0_, `prefix`1_ and so on."""
    parts = (_variables(owner, f"{prefix}{k}_") for k, owner in enumerate(owners) if owner)
    return {name: variable for part in parts for name, variable in part.items()}


def _response_variables(response: Any, prefix: str) -> dict[str, Any]:
    if isinstance(response, PiecewiseSum):
        return _numbered(response.sums, f"{prefix}piece") | _numbered(response.edges, f"{prefix}edge")
    return _variables(response, prefix)


def _accuracy_variables(contents: Contents) -> dict[str, Any]:
    variables = _numbered(contents.peaks, "peak") | _numbered(contents.probes, "probe")
    variables |= _variables(contents.own_times, "own_") if contents.own_times else {}
    variables |= _variables(contents.starts, "start_") if contents.starts else {}
    if model := contents.error_model:
        variables |= _variables(model, "error_") | _variables(contents.spread, "spread_")
        variables |= _numbered(model.pieces, "error_piece") | _numbered(model.edges, "error_edge")
        variables |= _numbered([own.kernel for own in model.pieces], "error_kernel")
    return variables


def _in_parts(variables: Mapping[str, Any]) -> dict[str, Any]:
    """A large variable `v` as `v_part0`, `v_part1` and so on, which follow one another on its first axis."""
    parted = {}
    for name, (dimensions, values, attributes) in variables.items():
        if values.nbytes <= PART_BYTES:
            parted[name] = dimensions, values, attributes
            continue
        for k, part in enumerate(np.array_split(values, min(len(values), -(-values.nbytes // PART_BYTES)))):
            parted[f"{name}_part{k}"] = (f"{name}_rows{k}", *dimensions[1:]), part, attributes
    return parted


def _joined(arrays: Mapping[str, Any]) -> dict[str, Any]:
    whole = dict(arrays)
    for name in [name.removesuffix("_part0") for name in arrays if name.endswith("_part0")]:
        keys = takewhile(arrays.__contains__, (f"{name}_part{k}" for k in count()))
        whole[name] = np.concatenate([whole.pop(key) for key in keys])
    return whole


def _checksum(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> str:
    names = (
        "parameters",
        "outputs",
        "record",
        "velocity_form",
        "initial_form",
        "fields",
        "inputs",
        "geometry",
    )
    crc = zlib.crc32(
        ("".join(attributes.get(name, "") for name in names) + attributes.get("rounds", "")).encode()
    )
    for name in sorted(arrays):
        crc = zlib.crc32(np.ascontiguousarray(arrays[name], dtype="<f8").data, crc)
    return f"{crc:08x}"


def read(path: PathLike) -> Contents:
    arrays, attributes = _open(Path(path))
    if not isinstance(attributes.get("kind"), str) or attributes["kind"] != KIND:
        raise InputError(
            f"{path} is a NetCDF file, but not a nirom surrogate (it holds: "
            f"{', '.join(list(arrays)[:8]) or 'nothing'}). Give a file that Surrogate.save wrote."
        )
    version = attributes.get("format_version", "missing")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}; nirom {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade nirom."
        )
    try:
        known = any(np.array_equal(version, number) for number in range(1, FORMAT_VERSION + 1))
        require(known, f"its format version is {version!r}")
        arrays = _joined(arrays)
        with np.errstate(all="ignore"):
            contents = _assemble(arrays, {"rounds": "[]", **attributes})
        require(attributes["checksum"] == _checksum(arrays, attributes), "its checksum does not match")
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Restore it from a copy, or fit again.") from None
    return contents


def _open(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and global attributes of a NetCDF file."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(magic) == 4 and not magic.startswith((_CLASSIC, _HDF5)):
        raise InputError(f"{path} is not a NetCDF file. Give a file that Surrogate.save wrote.")
    try:
        return _open_hdf5(path) if magic == _HDF5 else _open_classic(path)
    except Exception:  # the readers raise almost anything on a broken file
        raise InputError(f"{path} is truncated or damaged. Copy it again, or fit again.") from None


def _open_classic(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    from scipy.io import netcdf_file

    # Mapping the file means that a damaged size cannot allocate more than the file holds.
    with (
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as raw,
        netcdf_file(raw, mmap=True) as file,
    ):
        arrays = {name: v.data.astype(v.data.dtype.newbyteorder("=")) for name, v in file.variables.items()}
        return arrays, {k: v.decode() if isinstance(v, bytes) else v for k, v in file._attributes.items()}


def _open_hdf5(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a model that another tool has converted to NetCDF-4, and to tell other files apart."""
    import netCDF4

    def read_all(file: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        with netCDF4.Dataset(file) as dataset:
            dataset.set_auto_maskandscale(False)
            ours = dataset.__dict__.get("kind") == KIND
            return {name: v[...] if ours else None for name, v in dataset.variables.items()}, dataset.__dict__

    return confined(read_all, path)


def _assemble(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Contents:
    def build(kind: Any, prefix: str = "", **others: Any) -> Any:
        if kind is RadialSum and f"{prefix}ridge_powers" in arrays:
            others["ridges"] = build(Ridges, f"{prefix}ridge_")
        wanted = [
            item.name
            for item in array_fields(kind)
            if item.name not in others and (prefix + item.name in arrays or not item.metadata["optional"])
        ]
        return kind(**{name: arrays[prefix + name] for name in wanted}, **others)

    def operator(role: str) -> Operator:
        kind, prefix = FORMS[attributes[f"{role}_form"]], f"{role}_"
        parts = {"polynomial": build(Polynomial, prefix)} if kind in (Kernel, Network) else {}
        return build(Operator, prefix, form=build(kind, prefix, **parts))

    def prefixes(prefix: str) -> list[str]:
        numbered = (f"{prefix}{k}_" for k in count())
        return list(takewhile(lambda own: any(name.startswith(own) for name in arrays), numbered))

    def every(kind: Any, prefix: str) -> tuple:
        return tuple(build(kind, own) for own in prefixes(prefix))

    def interpolation(prefix: str) -> Interpolation:
        sums = every(RadialSum, f"{prefix}piece")
        return PiecewiseSum(sums, every(RadialSum, f"{prefix}edge")) if sums else build(RadialSum, prefix)

    def local_error(prefix: str) -> LocalError:
        kernel = prefix.replace("piece", "kernel")
        return build(
            LocalError, prefix, kernel=build(RadialSum, kernel) if f"{kernel}order" in arrays else None
        )

    accuracy: dict[str, Any] = {"peaks": every(Peak, "peak"), "probes": every(ProbedCells, "probe")}
    accuracy["own_times"] = build(OwnTimes, "own_") if "own_times" in arrays else None
    accuracy["starts"] = build(Starts, "start_") if "start_centre" in arrays else None
    if pieces := tuple(map(local_error, prefixes("error_piece"))):
        accuracy["error_model"] = build(
            ErrorModel, "error_", pieces=pieces, edges=every(RadialSum, "error_edge")
        )
        accuracy["spread"] = build(Spread, "spread_")
    if "equation_powers" in arrays:
        dynamics = build(SteadyModel, response=build(ReducedEquation, "equation_"))
    elif any(name.startswith("interpolation_") for name in arrays):
        dynamics = build(SteadyModel, response=interpolation("interpolation_"))
    elif "shapes" in arrays:
        dynamics = build(Interpolant, amplitudes=interpolation("amplitude_"), pacing=interpolation("pacing_"))
    else:
        encoding = build(
            Encoding,
            signals=build(Signals, "signal_") if "signal_starts" in arrays else None,
            switches=operator("switch") if "switch_shift" in arrays else None,
        )
        operators: dict[str, Any] = {role: operator(role) for role in ("velocity", "initial")}
        readout = operator("readout") if "readout_shift" in arrays else None
        dynamics = build(Dynamics, **operators, encoding=encoding, readout=readout)
    names, field_names = json.loads(attributes["outputs"]), json.loads(attributes.get("fields", "[]"))
    for listed in (names, field_names):
        require(
            isinstance(listed, list) and all(isinstance(n, str) for n in listed), "its names are not text"
        )
    recorded = json.loads(attributes["record"])
    # Before format 4 the kind of validation was not stored. The record itself heeds `cross_validated`.
    kind = "held out" if dict.get(recorded, "validation_runs") else "estimated"
    record = Record(**{"validation_kind": kind, **recorded})
    for item in fields(record):
        if item.type in (int, float, str):
            require(isinstance(getattr(record, item.name), item.type), f"its {item.name} has the wrong type")
    none: dict[str, Any] = (
        {} if names else {"output_offset": np.empty(0), "output_matrix": np.empty((0, dynamics.modes))}
    )
    errors = list(dict.values(record.errors))
    places = [*(failure["mu"] for failure in record.failures), *record.suggested_runs]
    amounts = [*errors, record.tolerances, record.absolute_tolerances]
    for tables, types in ((places, float | str), (amounts, float)):
        values = [own for table in tables for own in dict.values(table)]
        require(all(isinstance(own, types) for own in values), "values in its record are not numbers")
    require(all(own.keys() >= {"relative", "share"} for own in errors), "errors in its record are not whole")
    require(all(isinstance(name, str) for name in record.noisy), "names in its record are not text")
    # Before format 3 a range had no kind, and was linear however wide.
    ranges = dict.items(json.loads(attributes["parameters"]))
    stated = {name: [*given, "linear"] if len(given) == 2 else given for name, given in ranges}
    if "region_ranks" in arrays:
        accuracy["local"] = build(LocalBases, "region_")
        checks.output_size(
            (arrays["reference"].size, len(accuracy["local"].mixing)), "Its basis is too large."
        )
        accuracy["vectors"] = accuracy["local"].vectors(arrays["reference"].size)
    history = tuple(Round(**entry) for entry in json.loads(attributes["rounds"]))
    return build(
        Contents,
        dynamics=dynamics,
        box=Box.from_ranges(stated) if stated else Box.empty(),
        inputs=Box.of_inputs(json.loads(attributes.get("inputs", "null"))),
        record=record,
        output_names=tuple(names),
        field_names=tuple(field_names),
        history=history,
        failures=build(Failures),
        dips=build(Dips) if "gauges" in arrays else None,
        coverage=build(Coverage) if "covering" in arrays else None,
        geometry=restored_geometry(arrays, attributes),
        audit=build(Audit, "audit_"),
        **none,
        **accuracy,
    )
