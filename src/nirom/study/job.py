"""What every script needs around its work: a log, its problem, and outputs that carry their provenance."""

import glob
import json
import os
import platform
import sys
import time
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from nirom import __version__
from nirom.errors import NiromError
from nirom.fom.process_trees import children_watched
from nirom.io.writing import write_netcdf
from nirom.runtime.jit import compiling

PACKAGES = ("numpy", "scipy", "xarray", "numba", "scikit-learn", "pysindy", "snakemake")


class Job:
    """A thin view of the object that the workflow engine hands to a script."""

    def __init__(self, given: Any) -> None:
        self.input, self.output, self.params, self.wildcards = (
            given.input,
            given.output,
            given.params,
            given.wildcards,
        )
        self._rule, self._results = given.rule, Path(given.config["results"])
        self._seed = int(given.config["seed"])
        if threads := given.resources.get("rank_threads"):
            _prepare_for_ranks(threads)

    @cached_property
    def problem(self) -> Any:
        return self.build_problem(reuse=True)

    @property
    def test(self) -> Any:
        """The test parameter."""
        return np.array(self.params.test)

    def build_problem(self, reuse: bool) -> Any:
        from nirom.configuration.building import build

        return build(self.params.problem, self._results / "calls" / self.wildcards.problem, reuse)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the purpose alone, so on no order of jobs."""
        return np.random.default_rng([self.params.seed, zlib.crc32(purpose.encode())])

    def provenance(self) -> dict[str, Any]:
        versions = {"nirom": __version__, "python": platform.python_version()}
        for package in PACKAGES:
            with suppress(ImportError):
                versions[package] = version(package)
        return {
            "rule": self._rule,
            "config": json.dumps({**dict(self.wildcards.items()), **dict(self.params.items())}),
            "seed": str(self._seed),
            "versions": json.dumps(versions),
        }

    def write(self, dataset: xr.Dataset, path: str | None = None) -> None:
        write_netcdf(dataset.assign_attrs(self.provenance()), path or self.output[0])


def _prepare_for_ranks(threads: str) -> None:
    """Undo what the workflow engine does to the environment.

    It gives each rank the threads of all. Its Slurm executor drops the variables from which `mpirun`
    learns its nodes; the job's first process still has them.
    """
    os.environ["OMP_NUM_THREADS"] = threads
    for ancestor in psutil.Process().parents() if "SLURM_JOB_ID" in os.environ else ():
        with suppress(psutil.Error):
            for name, value in ancestor.environ().items():
                if name.startswith("SLURM_"):
                    os.environ.setdefault(name, value)


def read(path: str) -> xr.Dataset:
    return xr.load_dataset(path, engine="netcdf4")


def read_all(paths: Any) -> list[xr.Dataset]:
    return [read(path) for path in paths]


@contextmanager
def running(given: Any) -> Iterator[Job]:
    """Run a script's work with its output in the rule's log. An error is also shown on the terminal."""
    for output in map(Path, given.output):  # what a killed job left behind
        for stale in output.parent.glob(f".{glob.escape(output.name)}.*.partial"):
            stale.unlink(missing_ok=True)
    start, failure = time.perf_counter(), None
    with Path(given.log[0]).open("w", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
        try:
            with children_watched(), compiling():
                yield Job(given)
        except Exception as error:
            traceback.print_exc()
            failure = str(error) if isinstance(error, NiromError) else f"{type(error).__name__}: {error}"
        peak = _peak_bytes() / 2**20
        print(f"{given.rule}: {time.perf_counter() - start:.1f} s of work, peak memory {peak:.0f} MB")
    if failure:
        sys.exit(f"nirom: error in rule {given.rule}: {failure}")


def _peak_bytes() -> int:
    try:
        import resource
    except ImportError:
        memory = psutil.Process().memory_info()
        return getattr(memory, "peak_wset", memory.rss)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 2**10)


def by_scheme(paths: Any) -> dict[str, xr.Dataset]:
    """Runs by the name of their file, which is their scheme."""
    return {Path(path).stem: read(path) for path in paths}
