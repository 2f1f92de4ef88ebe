"""The command line, as a user meets it."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import DATA, command, decay

import nirom
from nirom.simulator.diagnosis import diagnose


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my project")
    command("init", cwd=folder)
    assert "FAILED" not in command("check", cwd=folder).stdout
    assert "0.001: met" in command("fit", cwd=folder).stdout
    return folder


def test_predict_writes_what_the_library_gives(project):
    expected = nirom.load(project / "rom.nc").predict(pd.read_csv(project / "parameters.csv"))
    command("predict", "rom.nc", "parameters.csv", cwd=project)
    command("predict", "rom.nc", "parameters.csv", "-o", "out.csv", cwd=project)
    xr.testing.assert_equal(xr.load_dataset(project / "predictions.nc"), expected)
    table = pd.read_csv(project / "out.csv")
    assert list(table) == ["run", "conductivity", "power", "time", "mean_temperature", "trusted"]
    np.testing.assert_allclose(table.mean_temperature, expected.mean_temperature.values.ravel())
    assert "mean_temperature(run=3, time=201)" in command("info", "predictions.nc", cwd=project).stdout


def test_info_and_export(project):
    assert "validation error" in command("info", "rom.nc", cwd=project).stdout
    command("export", "rom.nc", "-o", "c/rod.c", cwd=project)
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
        (["study", "--config", "sed=1"], "Did you mean 'seed'"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_exits_without_a_traceback(project, words, message):
    done = command(*words, cwd=project, check=False)
    assert done.returncode != 0
    assert message in done.stderr and "Traceback" not in done.stderr


def test_names_stay_text_in_csv_and_netcdf(tmp_path):
    name, output = 'k "one", two', "=SUM(A1) */ 1/s"
    nirom.fit(decay(parameters={name: (1, 2)}, outputs={output: [1, 0, 0]})).save(tmp_path / "rom.nc")
    (tmp_path / "in.csv").write_text('"k ""one"", two"\n1.5\n')
    for out in ("out.csv", "out.nc"):
        command("predict", "rom.nc", "in.csv", "-o", out, "--times", 1, cwd=tmp_path)
    header, row = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["run", name, "time", "'" + output, "trusted"]
    assert float(row[3]) == pytest.approx(np.exp(-1.5), rel=1e-3)
    assert len(xr.load_dataset(tmp_path / "out.nc").filter_by_attrs(long_name=output)) == 1


def test_a_run_outside_the_range_is_a_warning(tmp_path):
    (tmp_path / "in.csv").write_text("mu1,mu2\n9.5,9.5\n8,9.5\n")
    done = command(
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
