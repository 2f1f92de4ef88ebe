"""The command line, as a user meets it."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from support import DATA, called, command, decay

import nirom
from nirom.fom.diagnosis import diagnose


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my project")
    called("init", cwd=folder)
    assert "FAILED" not in called("check", cwd=folder).stdout
    assert "0.001: met" in called("fit", cwd=folder).stdout
    return folder


def test_predict_writes_what_the_library_gives(project):
    expected = nirom.load(project / "rom.nc").predict(pd.read_csv(project / "parameters.csv"))
    called("predict", "rom.nc", "parameters.csv", cwd=project)
    called("predict", "rom.nc", "parameters.csv", "-o", "out.csv", cwd=project)
    xr.testing.assert_equal(xr.load_dataset(project / "predictions.nc"), expected)
    table = pd.read_csv(project / "out.csv")
    assert list(table) == ["run", "conductivity", "power", "time", "mean_temperature", "trusted"]
    np.testing.assert_allclose(table.mean_temperature, expected.mean_temperature.values.ravel())
    assert "mean_temperature(run=3, time=201)" in called("info", "predictions.nc", cwd=project).stdout


def test_info_and_export(project):
    assert "validation error" in called("info", "rom.nc", cwd=project).stdout
    called("export", "rom.nc", "-o", "c/rod.c", cwd=project)
    assert "int rod_integrate(" in (project / "c" / "rod.h").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["init"], "already has"),
        (["fit", "absent.yaml"], "Cannot read absent.yaml"),
        (["fit", "--model", "sindi"], "Did you mean 'sindy'"),
        (["fit", "--problem", "road"], "Did you mean 'rod'"),
        (["fit", "-o", "problem.py/rom.nc"], "Cannot write"),
        (["predict", "problem.py", "parameters.csv"], "not a NetCDF file"),
        (["predict", "rom.nc", "nirom.yaml"], "no header"),
        (["predict", "rom.nc", "parameters.csv", "-o", "parameters.csv"], "one of the inputs"),
        (["predict", "rom.nc", "parameters.csv", "-o", "out.xlsx"], ".nc or .csv"),
        (["export", "rom.nc", "--integrator", "be_newton"], "auto, rk4"),
        (["info", "problem.py"], "not a NetCDF file"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_exits_without_a_traceback(project, words, message):
    done = called(*words, cwd=project, check=False)
    assert done.returncode != 0
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_bad_setting_of_the_study_exits_without_a_traceback(project):
    done = command("study", "--config", "sed=1", cwd=project, check=False)
    assert done.returncode != 0
    assert "Did you mean 'seed'" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_each_command_runs_in_a_process_of_its_own(tmp_path):
    """It imports only what it needs, so here no earlier test has done that for it."""
    command("init", cwd=tmp_path)
    assert "FAILED" not in command("check", cwd=tmp_path).stdout
    assert "0.001: met" in command("fit", cwd=tmp_path).stdout
    assert "3 of them trusted" in command("predict", "rom.nc", "parameters.csv", cwd=tmp_path).stdout
    assert "validation error" in command("info", "rom.nc", cwd=tmp_path).stdout
    command("export", "rom.nc", cwd=tmp_path)
    assert "int rom_integrate(" in (tmp_path / "rom.h").read_text()
    done = command("init", cwd=tmp_path, check=False)
    assert done.returncode != 0 and "already has" in done.stderr and "Traceback" not in done.stderr


MADE = """\
import numpy as np, nirom
def make(rates):
    def velocity(x, t, mu):
        return -mu[0] * mu[1] * np.array(rates) * x
    more = {"t_initial": 5, "outputs": {"y": [1, 0, 0]}}
    return nirom.Problem(velocity, np.ones(3), {"k": (1, 2), "g": (1, 2)}, 6, **more)
"""


def made(folder, rates):
    (folder / "made.py").write_text(MADE)
    problem = {"factory": "made.py:make", "arguments": {"rates": rates}, "parameters": {"g": [2, 2]}}
    (folder / "nirom.yaml").write_text(yaml.safe_dump({"problems": {"mine": problem}}))
    (folder / "in.csv").write_text("k\n1.5\n")


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "trusted"), [([], True), (["--modes", 1, "--tolerance", 1e-4], False)])
def test_predict_shows_a_missed_tolerance_and_needs_no_fixed_column(flags, trusted, tmp_path):
    made(tmp_path, [1, 2, 5])
    called("fit", *flags, cwd=tmp_path)
    done = called("predict", "rom.nc", "in.csv", "-o", "out.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "out.csv")
    assert (table.trusted == trusted).all() and f"{int(trusted)} of them trusted" in done.stdout
    assert ("missed its tolerance" in done.stderr) != trusted
    assert table.time.iloc[[0, -1]].tolist() == [5, 6] and (table.g == 2).all()
    assert not trusted or table.y.iloc[-1] == pytest.approx(np.exp(-3), abs=1e-3)


def test_a_mistake_in_the_users_code_is_shown_with_its_line(tmp_path):
    made(tmp_path, [1, 2])
    said = called("fit", cwd=tmp_path, check=False).stderr
    assert 'made.py", line 4, in velocity' in said and "velocity raised ValueError" in said
    assert "calls.py" not in said and "problem.py" not in said


@pytest.mark.slow
def test_names_stay_text_in_csv_and_netcdf(tmp_path):
    name, output = 'k "one", two', "=SUM(A1) */ 1/s"
    nirom.fit(decay(parameters={name: (1, 2)}, outputs={output: [1, 0, 0]})).save(tmp_path / "rom.nc")
    (tmp_path / "in.csv").write_text('"k ""one"", two"\n1.5\n')
    for out in ("out.csv", "out.nc"):
        called("predict", "rom.nc", "in.csv", "-o", out, "--times", 1, cwd=tmp_path)
    header, row = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["run", name, "time", "'" + output, "trusted"]
    assert float(row[3]) == pytest.approx(np.exp(-1.5), rel=1e-3)
    assert len(xr.load_dataset(tmp_path / "out.nc").filter_by_attrs(long_name=output)) == 1


def test_a_run_outside_the_range_is_a_warning(tmp_path):
    (tmp_path / "in.csv").write_text("mu1,mu2\n9.5,9.5\n8,9.5\n")
    done = called(
        "predict", DATA / "format_1_polynomial.nc", "in.csv", "-o", "out.csv", "--times", 1, cwd=tmp_path
    )
    assert "nirom: warning: 1 of 2 runs" in done.stderr
    assert list(pd.read_csv(tmp_path / "out.csv").trusted) == [True, False]


def exact(mu, times):
    return np.exp(-mu[0] * np.outer(times, [1, 2, 5]))


@pytest.mark.parametrize(
    ("changes", "failed"),
    [
        ({"solve": exact, "jacobian": lambda x, t, mu: -mu[0] * np.diag([1, 2, 5])}, []),
        ({"jacobian": lambda x, t, mu: -np.diag([1, 2, 5])}, ["jacobian"]),
        ({"solve": lambda mu, times: exact(2 * mu, times)}, ["solver agreement"]),
        ({"solve": lambda mu, times: exact(mu, times).T}, ["full run"]),
        ({"solve": exact, "velocity": lambda x, t, mu: x[:2]}, ["shapes"]),
        (
            {
                "solve": exact,
                "velocity": lambda *a: decay().velocity(*a) + 1e-6 * np.random.default_rng().random(),
            },
            ["determinism"],
        ),
    ],
)
def test_check_finds_each_fault(changes, failed):
    assert [finding.subject for finding in diagnose(decay(**changes)) if not finding.passed] == failed
