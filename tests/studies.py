"""Running the workflow, and comparing what two runs of it found."""

import subprocess
import sys

import pandas as pd
import xarray as xr
from support import DATA, ROOT

SMALL = DATA / "small.yaml"
TIMES = [
    "online_seconds",
    "online_spread",
    "lift_seconds",
    "state_seconds",
    "compiled_seconds",
    "tau_fom",
    "tau_rom",
]


def snakemake_words(folder, *flags, configs=(SMALL,)):
    words = [
        "--snakefile",
        ROOT / "Snakefile",
        "--directory",
        folder,
        "--configfile",
        *configs,
        "--rerun-incomplete",
        *flags,
    ]
    return [sys.executable, "-m", "snakemake", *map(str, words)]


def snakemake(folder, *flags, configs=(SMALL,), check=True, **options):
    """Returns all that it printed."""
    words = snakemake_words(folder, *flags, configs=configs)
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert (done.returncode == 0) == check, done.stdout[-5000:]
    return done.stdout


def data_files(results):
    return sorted(
        path.relative_to(results)
        for path in results.rglob("*.nc")
        if not {"calls", "stores", "rounds"} & set(path.parts)
    )


def assert_same_numbers(results, expected, complete=True):
    """Every NetCDF file in `results` equals its twin in `expected` bit for bit, timings aside."""
    files = data_files(results)
    assert not complete or files == data_files(expected)
    for file in (file for file in files if file.name != "timing.nc"):
        ours, theirs = (
            xr.load_dataset(folder / file).drop_vars(TIMES, errors="ignore") for folder in (results, expected)
        )
        assert ours.equals(theirs), file
    if complete and (expected / "summary.csv").exists():
        ours, theirs = (
            pd.read_csv(folder / "summary.csv").drop(columns=TIMES) for folder in (results, expected)
        )
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
