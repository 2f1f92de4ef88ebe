"""`nirom predict` with its inputs in a table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from driven import exact_surrogate, held, lagged
from scipy.io import savemat

import nirom
from nirom.cli.main import main
from nirom.io.signal_tables import read_signals

EXPECTED = {"heat": ([0, 0.5, 1], [1.5, 4, 0]), "draught": ([0, 0.5, 1], [-1, 0, 0.25])}
TEXTS = {
    "plain": "time,heat,draught\n0,1.5,-1\n0.5,4,0\n1,0,0.25\n",
    "german": "Logger 7, time and heat\r\n\r\nDraught;Time (s);Heat [W];note\r\n"
    "-1;0;1,5;a\r\n0;0,5;4;\r\n0,25;1;0;b\r\n;;;\r\n",
    "numpy": "# t heat draught\n0 1.5D0 -1\n5e-1 4 0\n1 0 .25\n",
    "pandas": ',time_s,heat,draught\n0,0,1.5,-1\n1,0.5,4,0\n2,1,0,"0.25"\n',
    "tabs": "Time [s]\theat (kW)\tdraught (m/s)\n0\t1.5\t-1\n0.5\t4\t0\n1\t0\t0.25",
    "units below": "time,heat,draught\ns,W,m/s\n0,1.5,-1\n0.5,4,0\n1,0,0.25\n",
}


def as_lists(signals):
    return {name: (times.tolist(), values.tolist()) for name, (times, values, _) in signals.items()}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", TEXTS)
def test_tables_as_people_save_them(kind, encoding, tmp_path):
    (tmp_path / "u.csv").write_bytes(TEXTS[kind].encode(encoding))
    assert as_lists(read_signals(tmp_path / "u.csv", list(EXPECTED))) == EXPECTED


def test_netcdf_and_matlab(tmp_path):
    columns = {name: np.array(values, float) for name, (_, values) in EXPECTED.items()}
    xr.Dataset({k: ("time", v) for k, v in columns.items()}, {"time": [0, 0.5, 1]}).to_netcdf(
        tmp_path / "u.nc"
    )
    savemat(tmp_path / "u.mat", {"t": [0, 0.5, 1], **columns})
    for name in ("u.nc", "u.mat"):
        assert as_lists(read_signals(tmp_path / name, list(EXPECTED))) == EXPECTED


@pytest.mark.parametrize(
    "stamps",
    [
        ("14:59:59,5", "15:00:00", "15:00:00,5"),
        ("2024-02-29 23:59:59.5", "2024-03-01 00:00:00", "2024-03-01T00:00:00.5"),
        ("2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:00.5Z"),
    ],
)
def test_dates_and_clock_times_count_from_the_first(stamps, tmp_path):
    (tmp_path / "u.csv").write_text("Time;heat;draught\n{};1,5;-1\n{};4;0\n{};0;0,25\n".format(*stamps))
    with pytest.warns(nirom.NiromWarning, match="in seconds from the first"):
        assert as_lists(read_signals(tmp_path / "u.csv", list(EXPECTED))) == EXPECTED


def test_an_empty_cell_is_no_sample(tmp_path):
    (tmp_path / "u.csv").write_text("t,a,b\n0,1,2\n1,,3\n2,5,\n")
    assert as_lists(read_signals(tmp_path / "u.csv", "ab")) == {"a": ([0, 2], [1, 5]), "b": ([0, 1], [2, 3])}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heat,draught\n1,2\n", "one column called time or t"),
        ("0,1,2\n1,1,2\n", "no header"),
        ("time,heat\n0,1\n", "names all of time, heat, draught"),
        ("time,heat,draught\n1,1,0\n0,1,0\n", "u.csv: Input 'heat': its times go back from 1 to 0"),
        ("time,heat,draught\n0,1,0\n,1,0\n", "line 3: an empty cell"),
        ("time,heat,draught\n01/02/2024,1,0\n", "'01/02/2024' is not a finite number"),
        ("time,heat,draught\n0:00:01,1,0\n2,1,0\n", "'2' is a number, after a clock time"),
        ("time,heat,draught\n0,,0\n", "no value of 'heat'"),
    ],
)
def test_bad_tables_are_named(text, message, tmp_path):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(nirom.NiromError, match=message):
        read_signals(tmp_path / "u.csv", list(EXPECTED))


def test_predict_runs_as_long_as_its_signals_and_gives_each_run_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exact_surrogate().save("rom.nc")
    (tmp_path / "mu.csv").write_text("k\n1\n2\n")
    (tmp_path / "u.csv").write_text("run,time,heat,draught\n7,0,4,0\n3,0,1,1\n3,0.7,3,1\n7,2,4,0\n")
    assert main(["predict", "rom.nc", "mu.csv", "--inputs", "u.csv", "--hold", "-o", "out.csv"]) == 0
    table, times = pd.read_csv("out.csv"), np.linspace(0, 2, 401)
    exact = lagged(1, times, [held([0, 0.7], [1, 3]), ([0], [1])]), lagged(2, times, [([0], [4]), ([0], [0])])
    np.testing.assert_allclose(table["first"], np.vstack(exact)[:, 0], atol=1e-6)
    assert table.trusted.all() and main(["predict", "rom.nc", "mu.csv", "--inputs", "u.csv"]) == 0
    assert xr.load_dataset("predictions.nc").heat[0, 70].item() == pytest.approx(2)
    assert main(["predict", "rom.nc", "mu.csv"]) == 1 and "Give --inputs" in capsys.readouterr().err
