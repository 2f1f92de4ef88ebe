"""An FMU as the full model. It is one of three lags, whose closed form is known."""

import zipfile

import numpy as np
import pytest
import yaml
from driven import RANGES, TIMES, exact_surrogate, held, lagged, named
from support import called, needs

import nirom

pytestmark = needs("cc")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Each of its variables is given a unit."""
    folder = tmp_path_factory.mktemp("plant")
    exact_surrogate().save(folder / "rom.nc")
    called("export", "rom.nc", "-o", "bare.fmu", cwd=folder)
    with zipfile.ZipFile(folder / "bare.fmu") as bare, zipfile.ZipFile(folder / "plant.fmu", "w") as plant:
        for name in bare.namelist():
            content = bare.read(name)
            plant.writestr(
                name, content.replace(b"<Real", b'<Real unit="K"') if name.endswith(".xml") else content
            )
    return folder / "plant.fmu"


def test_its_variables_go_by_name_and_bring_their_units(file):
    problem = nirom.Problem(
        solve=nirom.FMU(file), parameters={"k": (1, 2)}, inputs=dict(reversed(RANGES.items()))
    )
    signals = [held([0, 0.25], [1, 4]), ([0, 1], [-1, 1])]
    run = nirom.simulate(problem, [1.3], inputs=named(signals))
    np.testing.assert_allclose(run["first"], lagged(1.3, TIMES, signals)[:, 0], atol=1e-4)
    assert problem.t_final == 1 and run["first"].units == "K"


@pytest.mark.slow
def test_a_config_fits_it_with_workers_and_a_store(file, tmp_path):
    ranges = {"k": [1, 2]} | {name: list(ends) for name, ends in RANGES.items()}  # inputs may be constants
    (tmp_path / "nirom.yaml").write_text(
        yaml.safe_dump({"problems": {"plant": {"fmu": str(file), "parameters": ranges}}})
    )
    assert "FAILED" not in called("check", cwd=tmp_path).stdout
    called("fit", "--workers", 2, "--store", "runs", cwd=tmp_path)
    run = nirom.load(tmp_path / "rom.nc").predict({"k": 1.3} | dict(zip(RANGES, (3, 0.5), strict=True)))
    np.testing.assert_allclose(run["first"], lagged(1.3, TIMES, [([0], [3]), ([0], [0.5])])[:, 0], rtol=2e-3)


def test_a_steady_problem_takes_the_end_of_its_experiment(file):
    problem = nirom.Problem(solve=nirom.FMU(file), parameters=RANGES | {"k": (1, 1)}, steady=True)
    truth = lagged(1, TIMES, [([0], [2]), ([0], [1])])[-1, 0]
    assert nirom.simulate(problem, [2, 1, 1])["first"] == pytest.approx(truth)


def test_unknown_names_and_other_files_are_clear_errors(file, tmp_path):
    with pytest.raises(nirom.NiromError, match=r"parameter of plant.fmu.*'k'"):
        nirom.Problem(solve=nirom.FMU(file), parameters={"kk": (1, 2)})
    with pytest.raises(nirom.NiromError, match="first"):
        nirom.FMU(file, ["frist"])
    (tmp_path / "bad.fmu").write_text("no archive")
    with pytest.raises(nirom.NiromError, match="as an FMU"):
        nirom.FMU(tmp_path / "bad.fmu")
