"""The examples in OpenFOAM and in CalculiX, and what those programs write, at a small size."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from support import ROOT, called, error_of, needs

import nirom
from nirom.configuration.building import build
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config
from nirom.io.results import read_results
from nirom.io.stored_runs import stored_problem

pytestmark = pytest.mark.slow
FOAM, CALCULIX = needs("blockMesh", "icoFoam"), needs("gmsh", "ccx")
FUNCTIONS = """functions {
    gauges { type probes; libs (sampling); fields (U p);
        probeLocations ((0.00625 0.00625 0.005) (0.09375 0.09375 0.005)); }
    drag { type forces; libs (forces); patches (lid); rho rhoInf; rhoInf 1; CofR (0 0 0); }
}"""


@pytest.fixture(scope="module", autouse=True)
def debians_openfoam():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WM_PROJECT_DIR", os.getenv("WM_PROJECT_DIR", "/usr/share/openfoam"))
        yield


def replaced(file, *pairs):
    text = file.read_text(encoding="utf-8")
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text, encoding="utf-8")


def cavity_in(folder, small=True):
    shutil.copytree(ROOT / "examples/cavity", folder, dirs_exist_ok=True)
    if small:
        replaced(folder / "cavity/system/blockMeshDict", ("32 32", "8 8"))
        replaced(folder / "cavity/system/controlDict", ("0.002", "0.005"), ("Interval 25", "Interval 20"))
    return folder


def fitted(folder, *flags):
    assert len((folder / "nirom.yaml").read_text(encoding="utf-8").splitlines()) <= 15
    assert "FAILED" not in called("check", cwd=folder).stdout
    assert "warning" not in called("fit", *flags, cwd=folder).stderr
    (spec,) = checked(read_config(folder / "nirom.yaml"))["problems"].values()
    return nirom.load(folder / "rom.nc"), build(spec, folder / "truth")


def fresh(problem, count):
    return problem.box.from_unit(np.random.default_rng(7).random((count, problem.box.axes)))


@FOAM
def test_the_cavity_goes_from_its_case_to_a_trusted_model(thorough, tmp_path):
    tolerance = 1e-3 if thorough else 1e-2
    rom, problem = fitted(cavity_in(tmp_path, not thorough), "--tolerance", tolerance)
    assert rom.info["full_runs"] <= 60
    for mu in fresh(problem, 10 if thorough else 2):
        run, truth = rom.predict(mu), nirom.simulate(problem, mu)
        for name in ("U", "p"):
            ours, theirs = (own[name].values.reshape(own.time.size, -1) for own in (run, truth))
            assert run.trusted and error_of(ours, theirs, truth.time.values) < tolerance
        assert run.centre.dims == ("time", "component")
        np.testing.assert_allclose(run.centre, truth.centre, atol=tolerance)
    picture = rom.plot(mu, [0.5], fields="p").axes[0]
    assert (picture.get_xlabel(), picture.get_ylabel()) == ("x [m]", "y [m]")  # flat, and no slab


@CALCULIX
def test_the_plate_goes_from_its_deck_to_a_trusted_model(thorough, tmp_path):
    shutil.copytree(ROOT / "examples/plate", tmp_path, dirs_exist_ok=True)
    if not thorough:
        replaced(
            tmp_path / "plate/plate.geo", ("Mesh.ElementOrder", "Mesh.MeshSizeFactor = 2;\nMesh.ElementOrder")
        )
    rom, problem = fitted(tmp_path, "--tolerance", 1e-2 if thorough else 3e-2)
    for mu in fresh(problem, 10 if thorough else 2):
        run, truth = rom.predict(mu), nirom.simulate(problem, mu)
        assert run.trusted and run.peak == pytest.approx(truth.peak.item(), rel=0.02)
        assert np.hypot(run.x, run.y).min() == pytest.approx(mu[0], rel=2e-3)
    # Kirsch's factor of 3 holds at a small hole, where the stress far away is E times the strain.
    small = rom.predict({"radius": 3, "stretch": 0.01, "material": "steel"})
    assert small.peak == pytest.approx(3 * 210e3 * 0.01 / 50, rel=0.03)
    assert np.isnan(rom.predict({"radius": 9, "stretch": 0.01, "material": "steel"}).gauge)


@pytest.mark.parametrize(
    ("example", "marks"), [("cavity", {"nu", "lid"}), ("plate", {"radius", "stretch", "material"})]
)
def test_init_finds_the_commands_of_the_examples(example, marks, tmp_path):
    called("init", "--case", ROOT / "examples" / example / example, cwd=tmp_path)
    found, own = (
        yaml.safe_load((folder / "nirom.yaml").read_text(encoding="utf-8"))["problems"][example]
        for folder in (tmp_path, ROOT / "examples" / example)
    )
    assert found["commands"] == own["commands"] and found.get("steady") == own.get("steady")
    assert (
        set(found["results"]["variable"]) >= set(own["results"]["variable"])
        and set(found["parameters"]) == marks
    )


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A cavity that has been run, with its results as text; and all else that OpenFOAM makes of it."""
    case = cavity_in(tmp_path_factory.mktemp("foam")) / "cavity"
    replaced(case / "constant/transportProperties", ("{{nu}}", "0.01"))
    (case / "0/U").write_text(re.sub(r"\{\{.*?\}\}", "1", (case / "0/U").read_text()))
    replaced(case / "system/controlDict", ("binary;", f"ascii; writePrecision 12;\n{FUNCTIONS}"))
    (case / "system/decomposeParDict").write_text(
        "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }\n"
        "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    )
    for words in ("blockMesh", "icoFoam", "foamToVTK", "foamToEnsight"):
        subprocess.run(words, cwd=case, check=True, capture_output=True)
    split = shutil.copytree(case, case.with_name("split"))
    subprocess.run(["decomposePar", "-time", "0:"], cwd=split, check=True, capture_output=True)
    for folder in split.glob("0.*"):
        shutil.rmtree(folder)
    (case / "case.foam").touch()
    return case


def written(case, name):
    """Return the values in the cells at the last time, from OpenFOAM's own text."""
    text = (case / "0.5" / name).read_text().partition("boundaryField")[0].partition("(")[2]
    return np.array(re.sub(r"[();]", " ", text).split(), float).reshape(64, -1).squeeze()


@FOAM
@pytest.mark.parametrize(
    "file", [".", "case.foam", "../split", "VTK/cavity.vtm.series", "EnSight/cavity.case"]
)
def test_each_form_of_a_case_gives_the_values_of_its_cells(file, solved):
    runs = [{"file": solved / file, "mu": {"k": k}, "variable": ["U", "p"]} for k in (1, 2, 3)]
    runs[0]["file"] = solved  # so the others must be matched to it by position
    problem = stored_problem(runs)
    assert problem.dof == 4 * 64 and problem.t_final == pytest.approx(0.5)
    for name, values in problem.packing.unpacked(problem.runs[1].states[-1]).items():
        np.testing.assert_allclose(values, written(solved, name), rtol=1e-5, atol=1e-7)


@FOAM
def test_a_case_serves_as_a_mesh_and_gives_a_patch_on_request(solved):
    problem = nirom.Problem(
        solve=lambda mu: np.ones(64), parameters={"k": (1, 2)}, steady=True, mesh=solved / "case.foam"
    )
    assert nirom.simulate(problem, [1]).state.dims == ("cell",)
    found = read_results({"file": str(solved), "variable": ["U_lid"], "patches": ["lid"]}, True, "case")
    np.testing.assert_array_equal(found.states.reshape(8, 3), [[1, 0, 0]] * 8)


@FOAM
def test_its_probes_and_forces_agree_with_its_cells(solved):
    def last(file):
        found = read_results({"file": str(solved / "postProcessing" / file)}, False, file)
        assert found.times[-1] == 0.5
        return found.packing.unpacked(found.states[-1])

    for name in ("U", "p"):
        np.testing.assert_allclose(last(f"gauges/0/{name}")[name], written(solved, name)[[0, 63]], atol=1e-9)
    # The pressure in the top row of cells pushes on the lid, each of whose faces is 0.0125 by 0.01.
    lift = 1.25e-4 * written(solved, "p")[-8:].sum()
    np.testing.assert_allclose(last("drag/0/force.dat")["pressure"], [0, lift, 0], rtol=1e-5, atol=1e-12)
