"""The FMU, by FMPy; and the exported C of driven models."""

import ctypes
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import exported
import fmpy
import numpy as np
import pytest
from driven import RATES, TIMES, cell, exact_surrogate, held, lagged, lagging, named
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave, fmi2CallbackFunctions, fmi2CallbackLoggerTYPE
from fmpy.validation import validate_fmu
from support import by_hand

import nirom
from nirom.cli.main import main
from nirom.export.units import in_base_units
from nirom.geometry.labelled import Geometry
from nirom.surrogate import contents_of

AWKWARD = ('wall "k" <W/m·K>', "heat & 'light' */", "Zug ü 风", "T <out> %s")


def table_of(times, columns):
    return np.array(
        list(zip(times, *columns.values(), strict=True)), [(n, float) for n in ("time", *columns)]
    )


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    exact_surrogate(names=AWKWARD).save(folder / "rom.nc")
    assert main(["export", str(folder / "rom.nc"), "-o", str(path := folder / "2 plates (é).fmu")]) == 0
    return str(path)


def test_fmpy_finds_no_problem_and_names_arrive_intact(awkward):
    assert validate_fmu(awkward) == []
    variables = fmpy.read_model_description(awkward).modelVariables
    kinds = ["parameter", "input", "input", "output", "local"]
    assert [(v.name, v.causality) for v in variables] == list(zip((*AWKWARD, "trusted"), kinds, strict=True))


def test_it_follows_the_closed_form_past_t_final(awkward):
    times, heat = held([0, 0.21, 1.3, 3], [1, 4, 0, 0])
    signals, shown = table_of(times, {AWKWARD[1]: heat, AWKWARD[2]: 0 * heat}), [AWKWARD[3], "trusted"]
    run = fmpy.simulate_fmu(awkward, start_values={AWKWARD[0]: 1.2}, input=signals, output=shown, stop_time=3)
    exact = lagged(1.2, run["time"], [(times, heat), ([0], [0])])
    np.testing.assert_allclose(run[AWKWARD[3]], exact[:, 0], atol=1e-7)
    assert run["trusted"].all()


def test_instances_run_side_by_side_and_go_back_to_a_saved_state(awkward, tmp_path):
    description, folder = fmpy.read_model_description(awkward), fmpy.extract(awkward, tmp_path)
    both = []
    for k in (1.0, 2.0):
        both.append(
            fmu := FMU2Slave(
                guid=description.guid,
                unzipDirectory=folder,
                modelIdentifier=description.coSimulation.modelIdentifier,
            )
        )
        fmu.instantiate()
        fmu.setupExperiment(startTime=7)
        fmu.setReal([0, 1, 2], [k, 4, 0])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
    saved = both[0].serializeFMUstate(both[0].getFMUstate())
    for step in range(10):
        for fmu in both:
            fmu.doStep(7 + step / 10, 0.1)
    assert [fmu.getReal([3])[0] for fmu in both] == pytest.approx([5 - 4 / k * np.expm1(-k) for k in (1, 2)])
    for refused in (lambda: fmu.doStep(3, 0.1), lambda: fmu.setReal([0], [1.5]), lambda: fmu.getReal([4])):
        with pytest.raises(FMICallException):
            refused()
    fmu.setFMUstate(fmu.deSerializeFMUstate(saved))
    fmu.setReal([1], [8])
    fmu.doStep(7, 1)
    assert fmu.getReal([3])[0] == pytest.approx(5 - 8 * np.expm1(-1)) and not fmu.getBoolean([0])[0]
    fmu.setFMUstate(fmu.deSerializeFMUstate(saved))
    fmu.setRealInputDerivatives([1], [1], [-4])
    fmu.doStep(7, 0.5)
    fmu.doStep(7.5, 0.5)
    assert fmu.getReal([3])[0] == pytest.approx(lagged(1, [0, 1], [([0, 1], [4, 0]), ([0], [0])])[1, 0])
    for fmu in both:
        fmu.freeInstance()


@pytest.mark.parametrize(
    "headers", [[], ["-include", "fmi2Functions.h", f"-I{Path(fmpy.__file__).parent}/c-code"]]
)
def test_its_sources_compile_strictly_and_agree_with_the_standards_headers(awkward, headers, tmp_path):
    zipfile.ZipFile(awkward).extractall(tmp_path)
    subprocess.run(
        ["cc", *exported.FLAGS, *headers, "-o", "a.so", "sources/fmu.c", "-lm"], cwd=tmp_path, check=True
    )
    assert not any(b"python" in binary.read_bytes().lower() for binary in tmp_path.glob("binaries/*/*"))
    library = ctypes.CDLL(str(tmp_path / "a.so"))
    assert library.fmi2DoStep and hasattr(library, "fmu2_plates_____fmi2DoStep") != bool(headers)


def test_clashing_names_and_a_missing_compiler(tmp_path, monkeypatch):
    with pytest.warns(nirom.NiromWarning, match=r"output 'k' is 'k \(output\)'"):
        exact_surrogate(names=("k", "a", "b", "k")).export(tmp_path / "a.fmu", lifting=True)
    assert validate_fmu(str(tmp_path / "a.fmu")) == []
    with pytest.raises(nirom.NiromError, match="control character"):
        exact_surrogate(names=("k\n", "a", "b", "c")).export(tmp_path / "b.fmu")
    monkeypatch.setenv("CC", str(tmp_path / "none"))
    with pytest.raises(nirom.NiromError, match="needs a C compiler"):
        exact_surrogate().export(tmp_path / "b.fmu")
    for name, platforms, message in (
        ("b.fmu", "win64", "x86_64-windows"),
        ("b.fmu", 3, "a name"),
        ("b.c", [], "end the name"),
    ):
        with pytest.raises(nirom.NiromError, match=message):
            exact_surrogate().export(tmp_path / name, platforms=platforms)
    assert [path.name for path in tmp_path.iterdir()] == ["a.fmu"]
    exact_surrogate().export(tmp_path / "b.fmu", platforms=[])
    assert fmpy.supported_platforms(tmp_path / "b.fmu") == ["c-code"]


@pytest.fixture
def started(awkward, tmp_path):
    """Return a function that gives an initialised instance, and the list of the categories that it logs."""
    description, folder = fmpy.read_model_description(awkward), fmpy.extract(awkward, tmp_path)

    def start(logging=False, stop=None):
        identifier, said, calls = description.coSimulation.modelIdentifier, [], fmi2CallbackFunctions()
        calls.logger = fmi2CallbackLoggerTYPE(lambda *given: said.append(given[3].decode()))
        fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier=identifier)
        fmu.instantiate(callbacks=calls, loggingOn=logging)
        fmu.setupExperiment(stopTime=stop)
        fmu.setReal([0], [1])
        fmu.exitInitializationMode()
        return fmu, said

    return start


@pytest.mark.parametrize(("first", "later"), [(False, None), (True, None), (False, True), (True, False)])
def test_the_step_that_loses_trust_succeeds_and_is_logged_if_that_is_asked_for(started, first, later):
    fmu, said = started(first)
    if later is not None:
        fmu.setDebugLogging(later, ["logStatusWarning"])
    fmu.setReal([1], [8])
    assert [fmu.fmi2DoStep(fmu.component, t, 0.1, 1) for t in (0, 0.1)] == [0, 0] and not fmu.getBoolean([0])[
        0
    ]
    assert said == ["logStatusWarning"] * (first if later is None else later)


def test_a_slope_may_come_before_its_value_and_a_later_value_alone_is_held(started):
    fmu, _ = started()
    fmu.setRealInputDerivatives([1], [1], [-4])
    fmu.setReal([1], [4])
    fmu.doStep(0, 0.5)
    fmu.setReal([1], [2])
    fmu.doStep(0.5, 0.5)
    exact = lagged(1, [0, 1], [([0, 0.5, 1], [4, 2, 2]), ([0], [0])])[1, 0]
    assert fmu.getReal([3])[0] == pytest.approx(exact)


def test_the_stop_time_holds_and_a_damaged_state_is_an_error(started):
    fmu, said = started(stop=0.3)
    for k in range(3):
        fmu.doStep(k * 0.1, 0.1)
    with pytest.raises(FMICallException):
        fmu.doStep(0.3, 0.1)
    saved = fmu.serializeFMUstate(fmu.getFMUstate())
    for k in range(0, len(saved), 37):
        with pytest.raises(FMICallException):
            fmu.deSerializeFMUstate(saved[:k] + bytes([saved[k] ^ 64]) + saved[k + 1 :])
    assert set(said) == {"logStatusError"}


def test_units_are_declared_and_so_is_a_time_in_hours(tmp_path):
    units = {"time": "h", "k": "1/h", "heat": "kW", "first": "°C", "draught": "<gusts>", "state": "K"}
    contents = replace(contents_of(exact_surrogate()), geometry=Geometry(units=units))
    nirom.Surrogate(contents).export(path := str(tmp_path / "a.fmu"), lifting=True, platforms="x86_64-linux")
    description = fmpy.read_model_description(path)
    variables, bases = (
        {v.name: v for v in description.modelVariables},
        {u.name: u.baseUnit for u in description.unitDefinitions},
    )
    assert validate_fmu(path) == [] and variables["time"].causality == "independent"
    assert all(variables[name.replace("state", "state[2]")].unit == unit for name, unit in units.items())
    assert (bases["h"].s, bases["h"].factor, bases["°C"].offset, bases["<gusts>"]) == (1, 3600, 273.15, None)


@pytest.mark.parametrize(
    ("texts", "base"),
    [
        (["W/m2/K", "W/(m2.K)", "W/(m^2*K)", "W/(m²·K)", "W m-2 K-1"], {"kg": "1", "s": "-3", "K": "-1"}),
        (["km/h"], {"m": "1", "s": "-1", "factor": "0.277777777777778"}),
        (["%"], {"factor": "0.01"}),
        (["W/m²·K", "C", "9**9**9", "-", "apples", "__import__('os')"], None),
    ],
)
def test_units_in_base_units(texts, base):
    assert [in_base_units(text) for text in texts] == [base] * len(texts)


MODELS = {
    "stiff": (lambda: exact_surrogate(1e-8, RATES * [1, 1, 1e4], t_initial=2.0), "auto"),
    "affine": (lambda: exact_surrogate(1e-3, RATES * [1, 1, 1e4], t_initial=2.0, affine=True), "auto"),
    "rk4": (exact_surrogate, "rk4"),
    "map": (lambda: exact_surrogate(map_steps=100), "auto"),
    "timed": (
        lambda: nirom.fit(
            lagging(
                velocity=lambda x, t, mu, u: (t > 0.5) + u[0] * (5 - x) + u[1], breaks=[0.5], parameters=None
            )
        ),
        "auto",
    ),
    "readout": (lambda: nirom.fit(cell()), "auto"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_the_c_and_the_fmu_agree_with_python(kind, tmp_path):
    rom, integrator = MODELS[kind][0](), MODELS[kind][1]
    mu, times = np.full(len(rom.parameters), 1.5), rom.t_initial + TIMES[::2]
    heat, draught = 2 + 2 * np.sin(9 * times), np.linspace(-1, 1, 101)
    library, found = exported.build(rom, tmp_path, integrator=integrator), np.empty((101, rom.modes))
    signals = (exported.Signal * 2)(
        *(exported.Signal(times.ctypes.data, v.ctypes.data, 101, v is heat) for v in (heat, draught))
    )
    assert library.rom_integrate(mu.ctypes, signals, times.ctypes, 101, found.ctypes) == 0
    expected = rom.integrate(
        mu, integrator, times=times, inputs=named([(times, heat, "hold"), (times, draught)])
    )
    np.testing.assert_allclose(found, expected, atol=2e-5)

    rom.export(tmp_path / "rom.fmu", integrator=integrator, lifting=True)
    start, given = dict(zip(rom.parameters, mu, strict=True)), table_of(times, named([heat, draught]))
    run = fmpy.simulate_fmu(str(tmp_path / "rom.fmu"), start_values=start, input=given, output_interval=0.01)
    just_before = [(times + 1e-9, values, "hold") for values in (heat, draught)]
    states = rom.predict(mu, times, integrator=integrator, inputs=named(just_before)).state
    np.testing.assert_allclose(np.transpose([run[f"state[{i}]"] for i in range(3)]), states[:, :3], atol=1e-4)


def test_a_fenced_model_that_is_too_wild_to_follow_is_held_everywhere(tmp_path):
    """r' = r^8 has no solution beyond t = 1/7, and its steps vanish before it reaches the fence."""
    contents = contents_of(by_hand({(8, 0): [1.0]}, [1.0], error=1e-6))
    dynamics = replace(contents.dynamics, lower=np.array([-1.0]), upper=np.array([1.0]), fence=1e4)
    rom, times = nirom.Surrogate(replace(contents, dynamics=dynamics)), [0.1, 0.5, 1.0]
    with pytest.warns(nirom.NiromWarning, match="held back"):
        path = rom.integrate([1.0], times=times)
    assert path[0, 0] == pytest.approx(0.3 ** (-1 / 7), rel=1e-4)
    assert 1.25 < path[1, 0] == path[2, 0] <= 1e4

    status, compiled = exported.integrate(exported.build(rom, tmp_path), [1.0], times, 1)
    assert status == 0 and 1.25 < compiled[1, 0] == compiled[2, 0] <= 1e4

    stepper = rom.stepper([1.0])
    with pytest.warns(nirom.NiromWarning, match="not trusted"):
        assert all(1.25 < stepper.advance(0.25)["first"] <= 1e4 for _ in range(4))

    with pytest.raises(nirom.DivergenceError):
        nirom.Surrogate(replace(contents, dynamics=replace(dynamics, fence=0.0))).integrate([1.0])
