"""Feeds mutated files to a reader, under caps on time and memory: `python fuzzing.py READER COUNT FOLDER`.

Anything but a result or a NiromError ends it with a traceback, and leaves that file in FOLDER.
"""

import faulthandler
import re
import resource
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import xarray as xr
from scipy import sparse
from scipy.io import mmwrite, savemat
from support import DATA, decay

import nirom
from nirom.io.array_files import read_one
from nirom.io.protocol import read_reply
from nirom.io.snapshots import read_runs
from nirom.io.table_files import read_columns

SECONDS, MEMORY = 10, 2**30  # for each file, and beyond what the imports take
WORDS = [
    b"nan",
    b"inf",
    b"1e999",
    b"-1",
    b"0",
    b"99999999999",
    b"30000000*1",
    b"*",
    b'"',
    b",",
    b";",
    b"\n",
    b"#",
]
WORDS += [
    b"\xff\xff\xff\xff",
    b"\x7f\xff\xff\xff",
    b"\0\0\0\0",
    b"\xff\xff\xff\x7f",
    b"\xef\xbb\xbf",
    b"9" * 400,
]
TIMES = np.linspace(0, 1, 5)
STATES = np.exp(-1.5 * np.outer(TIMES, [1, 2, 5]))
MASS = sparse.csc_array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = int(rng.integers(1 + min(len(data), rng.choice([600, len(data)]))))  # headers more than the rest
        end, word = at + int(rng.integers(1, 30)), WORDS[rng.integers(len(WORDS))]
        match rng.integers(10):
            case 0 | 1 | 2:
                data[at : at + 1] = rng.bytes(1)
            case 3 if at < len(data):
                data[at] ^= 1 << rng.integers(8)
            case 4 | 5:
                data[at : at + len(word)] = word
            case 6:
                data[at:at] = word if rng.random() < 0.5 else data[at:end]
            case 7:
                del data[at : end if rng.random() < 0.7 else None]
            case _ if number := re.compile(rb"[\d.]+").search(data, at):
                data[number.start() : number.end()] = word
    return bytes(data)


def netcdf(folder, dataset):
    dataset.to_netcdf(folder / "classic.nc", format="NETCDF3_64BIT")
    dataset.to_netcdf(
        folder / "four.nc", encoding={name: {"zlib": True} for name in dataset if dataset[name].ndim > 1}
    )


def matlab(folder, **arrays):
    savemat(folder / "five.mat", {"run": arrays})
    savemat(folder / "packed.mat", arrays, do_compression=True)
    savemat(folder / "four.mat", arrays, format="4")
    with h5py.File(folder / "seven.mat", "w", userblock_size=512) as file:
        for name, values in arrays.items():
            if sparse.issparse(values):
                file.create_group(name).update(data=values.data, ir=values.indices, jc=values.indptr)
                file[name].attrs["MATLAB_sparse"] = 3
            else:
                file[name] = values.T
    with (folder / "seven.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


# Each writes its sound files, and returns what reads one.


def tables(folder):
    (folder / "plain.csv").write_text('Title\n"id","a","b"\nx,1.5,1e-3\ny,2,-25\n')
    (folder / "wide.csv").write_text("a;b\r\n1,5;0,001\r\n2;-25\r\n", "utf-16")
    (folder / "fortran.txt").write_text("#  a    b\n  2*1.5\n  2.0D0-2.5d1\n")
    return lambda path: read_columns(path, ["a", "b", "c"], {"c": 1.0})


def snapshots(folder):
    run = nirom.simulate(decay(), [1.5], times=TIMES)
    run.time.attrs["units"] = "hours since 2001-01-01"
    netcdf(folder, run)
    matlab(folder, U=STATES, t=TIMES, mu=np.array([1.5]))
    np.save(folder / "plain.npy", STATES)
    np.savetxt(folder / "plain.csv", np.c_[TIMES, STATES], "%.4g", ",", header="time [s],x,y,z")
    (folder / "wrapped.txt").write_text("0\n3*1.0\n0.5\n0.4 0.2\n0.02\n1\n0.2 0.05\n5D-4\n")
    return lambda path: read_runs(
        decay(), [{"file": path} | ({} if path.suffix in ".nc.mat" else {"mu": [1.5]})]
    )


def matrices(folder):
    netcdf(folder, xr.Dataset({"M": (("i", "j"), MASS.toarray())}))
    matlab(folder, M=MASS)
    mmwrite(folder / "sparse.mtx", MASS)
    mmwrite(folder / "dense.mtx", MASS.toarray())
    mmwrite(folder / "column.mtx", MASS[:, [1]])
    np.save(folder / "plain.npy", MASS.toarray())
    np.savetxt(folder / "plain.txt", MASS.toarray(), "%g")
    return lambda path: decay(mass=read_one(path))


def replies(folder):
    netcdf(folder, xr.Dataset({"reply": (("row", "dof"), STATES)}))
    np.savetxt(folder / "plain.txt", STATES)
    (folder / "fortran.txt").write_text("# reply\n3*1.0, 10*2.5D-1\n1.0-100-2.5\n")
    return lambda path: (read_reply(path, 5, 3), read_reply(path, 5, None))


def models(folder):
    for file in DATA.glob("format_*.nc"):
        if "summary" not in file.name:
            (folder / file.name).write_bytes(file.read_bytes())
    xr.load_dataset(DATA / "format_2_history.nc").to_netcdf(folder / "four.nc")

    def use(path):
        rom = nirom.load(path)
        inputs = {name: lower for name, (lower, _) in rom.inputs.items()}
        return (
            repr(rom),
            rom.info,
            rom.predict([lower for lower, _ in rom.parameters.values()], inputs=inputs),
        )

    return use


def meshes(folder):
    import pyvista as pv

    mesh = pv.ImageData(dimensions=(3, 3, 1)).cast_to_unstructured_grid()
    mesh["u"] = np.arange(9.0)
    mesh.save(folder / "packed.vtu"), mesh.save(folder / "plain.vtu", binary=False)
    mesh.save(folder / "legacy.vtk", binary=False)
    rows = '<DataSet timestep="0" file="packed.vtu"/><DataSet timestep="1" file="plain.vtu"/>'
    (folder / "run.pvd").write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')

    def use(path):
        if path.suffix == ".pvd":
            return read_runs(decay(np.ones(9)), [{"file": path, "mu": [1.5]}])
        return decay(np.ones(9), mesh=path, outputs={"mean": {"mean": "state"}, "here": {"at": (1, 1)}})

    return use


READERS = {reader.__name__: reader for reader in (tables, snapshots, matrices, replies, models, meshes)}


def fuzz(name, count, folder, seed=0):
    warnings.simplefilter("ignore", nirom.NiromWarning)
    warnings.filterwarnings("error", category=RuntimeWarning, module="nirom")
    read, results = READERS[name](folder), 0
    sound = sorted(folder.iterdir())
    for file in sound:
        read(file)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MEMORY,) * 2)
    for index in range(count):
        source = sound[index % len(sound)]
        path = folder / f"mutant-{index}{source.suffix}"
        path.write_bytes(mutated(source.read_bytes(), np.random.default_rng([seed, index])))
        signal.alarm(SECONDS)
        with suppress(nirom.NiromError):
            read(path)
            results += 1
        path.unlink()
    signal.alarm(0)
    print(f"{count} files: {results} read, {count - results} refused")


if __name__ == "__main__":
    faulthandler.register(signal.SIGALRM, chain=True)
    faulthandler.enable()
    fuzz(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), *map(int, sys.argv[4:]))
