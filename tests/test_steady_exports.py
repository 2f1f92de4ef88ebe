"""A steady surrogate outside Python: as C, as an FMU, and in the files of the command line."""

import re
import zipfile
from dataclasses import replace

import exported
import fmpy
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from steady_models import KINDS, NO_VALUE, SHAPES, exact, plane, points, surrogate, wide_responses
from support import needs

import nirom
from nirom.cli.main import main
from nirom.models.steady import SteadyModel
from nirom.models.trust import Coverage, Failures
from nirom.parameters import Box
from nirom.surrogate import contents_of

MUS = np.array([[1.5, 0.75], [3.0, 2.0]])


def evaluated(library, mu, modes=2):
    reduced = np.empty(modes)
    return library.rom_evaluate(np.array(mu, float).ctypes, reduced.ctypes), reduced


@needs("cc")
@pytest.mark.parametrize("kind", KINDS)
def test_c_gives_the_closed_form_and_has_no_time(kind, tmp_path):
    library = exported.build(surrogate(kind, absent=np.array([0])), tmp_path, lifting=True)
    for mu in points(10):
        (status, reduced), state, outputs = evaluated(library, mu), np.empty(12), np.empty(2)
        library.rom_lift(reduced.ctypes, state.ctypes)
        library.rom_outputs(reduced.ctypes, outputs.ctypes)
        truth = exact(kind, mu)
        assert status == 0
        np.testing.assert_allclose(state, [np.nan, *truth[1:]], rtol=1e-13)
        np.testing.assert_allclose(outputs, [truth[-1], truth.mean()], rtol=1e-13)
    for mu, expected in ((NO_VALUE[kind], 1), ([np.inf, 1], 2), ([2, np.nan], 2)):
        status, reduced = evaluated(library, mu)
        assert status == expected and np.isnan(reduced).all()
    assert not re.search("time|step|input|T_FINAL", (tmp_path / "rom.h").read_text(), re.IGNORECASE)


@needs("cc")
@pytest.mark.parametrize("response", wide_responses())
def test_c_agrees_with_python(response, tmp_path):
    box = Box.from_ranges(dict.fromkeys("abcd", (-1, 3)))
    rom = surrogate(dynamics=SteadyModel(response), box=box, reference=np.zeros(7), vectors=np.eye(7))
    library, mus = exported.build(rom, tmp_path), np.random.default_rng(0).uniform(-1, 3, (20, 4))
    ours = [evaluated(library, mu, 7)[1] for mu in mus]
    np.testing.assert_allclose(ours, rom.integrate(mus), rtol=1e-10, atol=1e-12)


@needs("cc")
def test_c_trusts_what_python_trusts(tmp_path):
    known = np.random.default_rng(1).uniform(0, [1, 0.6], (30, 2))
    rom = surrogate(failures=Failures(np.array([[4.0, 0.5]]), points(9)), coverage=Coverage.of(known))
    mus = points(300) * [1.1, 1]
    with pytest.warns(nirom.NiromWarning, match="trained range.*failed nearby.*densely"):
        trusted = rom.sweep(mus).trusted.values.tolist()
    assert exported.trusted(exported.build(rom, tmp_path), mus) == trusted and sum(trusted) > 50


@pytest.mark.parametrize("name", ["rom.c", "rom.fmu"])
def test_an_export_takes_no_integrator(name, tmp_path):
    with pytest.raises(nirom.NiromError, match="is steady.*Leave out steps and integrator"):
        surrogate().export(tmp_path / name, integrator="rk4", steps=10)
    assert not list(tmp_path.iterdir())


@needs("cc")
@pytest.mark.parametrize("kind", KINDS)
def test_the_outputs_of_the_fmu_follow_its_inputs(kind, tmp_path):
    surrogate(kind).export(path := str(tmp_path / "plate.fmu"), lifting=True)
    assert validate_fmu(path) == []
    description = fmpy.read_model_description(path)
    assert [v.name for v in description.modelVariables if v.causality == "input"] == ["k", "load"]
    assert all(output.dependencies is None for output in description.outputs)  # which means all inputs
    rows = [(0, 1.5, 1), (1, 1.5, 1), (1, 5, 2), (2, 5, 2), (2, 3, 0.5), (3, 3, 0.5)]
    signals = np.array(rows, [(name, float) for name in ("time", "k", "load")])
    run = fmpy.simulate_fmu(path, input=signals, stop_time=3, output_interval=0.5)[1::2]
    truth = exact(kind, [row[1:] for row in rows[::2]])
    np.testing.assert_allclose([run["tip"], run["state[4]"]], truth[:, [-1, 4]].T, rtol=1e-13)
    assert run["trusted"].tolist() == [True, False, True]
    zipfile.ZipFile(path).extractall(tmp_path)
    exported.compile_strictly(tmp_path / "sources" / "fmu.c")


@needs("cc")
def test_the_fmu_answers_at_once_and_recovers_from_a_singular_point(tmp_path):
    contents = replace(contents_of(surrogate()), box=Box.from_ranges({"k": (1, 4), "load": (2, 2)}))
    nirom.Surrogate(contents).export(path := str(tmp_path / "plate.fmu"))
    description = fmpy.read_model_description(path)
    fixed = description.modelVariables[1]
    assert validate_fmu(path) == [] and (fixed.causality, fixed.variability) == ("parameter", "tunable")
    folder = fmpy.extract(path, tmp_path / "plate")
    fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier="plate")
    fmu.instantiate()
    fmu.setupExperiment(startTime=7)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    saved = fmu.serializeFMUstate(fmu.getFMUstate())
    fmu.setReal([0], [0.5])
    assert np.isnan(fmu.getReal([2])) and not fmu.getBoolean([0])[0]
    with pytest.raises(FMICallException):
        fmu.doStep(7, 1)
    fmu.setFMUstate(fmu.deSerializeFMUstate(saved))
    assert fmu.getReal([2]) == pytest.approx([exact("equation", [2.5, 2])[-1]]) and fmu.getBoolean([0])[0]
    fmu.setReal([0], [3.0])
    assert fmu.getReal([2]) == pytest.approx([exact("equation", [3, 2])[-1]])
    fmu.freeInstance()


def predict(rom, folder, output, *flags):
    rom.save(folder / "rom.nc")
    np.savetxt(folder / "mu.csv", MUS, delimiter=",", header="k,load", comments="")
    return main(["predict", *map(str, (folder / "rom.nc", folder / "mu.csv", "-o", folder / output, *flags))])


def test_predictions_in_netcdf_and_csv(tmp_path):
    truth = exact("equation", MUS)
    for output, *flags in (["all.nc"], ["few.nc", "--no-state"], ["few.csv"], ["all.csv", "--state"]):
        assert predict(surrogate(), tmp_path, output, *flags) == 0
    for name in ("all.nc", "few.nc"):
        assert "time" not in repr(runs := xr.load_dataset(tmp_path / name))
        np.testing.assert_allclose(runs.tip, truth[:, -1], strict=True)
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "all.nc").state, truth, strict=True)
    few, whole = (pd.read_csv(tmp_path / name) for name in ("few.csv", "all.csv"))
    assert list(few) == ["run", "k", "load", "tip", "average", "trusted"]
    np.testing.assert_allclose(few[["k", "load", "tip"]], np.c_[MUS, truth[:, -1]])
    np.testing.assert_allclose(whole.filter(like="state_"), truth)


@pytest.mark.parametrize("shape", ["grid", "mesh"])
def test_a_field_alone_in_csv(shape, tmp_path):
    assert predict(rom := SHAPES[shape](), tmp_path, "heat.csv", "--fields", "heat") == 0
    states = pd.read_csv(tmp_path / "heat.csv").filter(like="state_")
    corner = (2, 1) if shape == "grid" else (1, 1)
    np.testing.assert_allclose(states.iloc[:, -1], [plane(rom.info["method"], mu, *corner) for mu in MUS])


@pytest.mark.parametrize("shape", SHAPES)
def test_pyvista_reads_the_value_at_a_point(shape, tmp_path):
    assert predict(rom := SHAPES[shape](), tmp_path, "run.pvd") == 0
    for k, mu in enumerate(MUS):
        mesh = pv.read(path := tmp_path / f"run_{k}.pvd")[0]
        if shape == "bare":
            name, place, truth = "state", (4, 0), exact("equation", mu)[4]
        else:
            name, place = "heat", (0.6, 1.3 if shape == "grid" else 0.3)
            truth = plane(rom.info["method"], mu, *place)
        assert pv.PolyData([[*place, 0.0]], force_float=True).sample(mesh)[name][0] == pytest.approx(truth)
        np.testing.assert_array_equal(mesh.field_data["mu"], mu)
        assert mesh.field_data["tip"] == pytest.approx([rom.predict(mu).tip.item()])
        assert "time" not in (path.read_text() + str(mesh.array_names)).lower()


@pytest.mark.parametrize("output", ["run.nc", "run.csv", "run.pvd"])
@pytest.mark.parametrize("flag, value", [("times", 0), ("steps", 5), ("integrator", "rk4")])
def test_flags_that_need_time_are_refused(output, flag, value, tmp_path, capsys):
    assert predict(surrogate(), tmp_path, output, f"--{flag}", value) == 1
    assert re.search(f"is steady.*Leave out {flag}", capsys.readouterr().err)
    assert not list(tmp_path.glob("run*"))


def test_info_and_export(tmp_path, capsys):
    surrogate().save(model := str(tmp_path / "rom.nc"))
    assert main(["export", model, "-o", str(tmp_path / "plate.c")]) == 0 == main(["info", model])
    assert "int plate_evaluate(const double *mu, double *reduced);" in (tmp_path / "plate.h").read_text()
    text = capsys.readouterr().out
    assert "steady surrogate" in text and "4.00e-04, held out: the worst of 3 runs" in text
    assert "time" not in text.replace(str(tmp_path), "")
