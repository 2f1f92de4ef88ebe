"""The exported C, compiled strictly and called from Python."""

import ctypes
import subprocess

import numpy as np

FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]


class Signal(ctypes.Structure):
    _fields_ = [
        ("times", ctypes.c_void_p),
        ("values", ctypes.c_void_p),
        ("count", ctypes.c_int),
        ("held", ctypes.c_int),
    ]


def build(rom, folder, **options):
    rom.export(folder / "rom.c", **options)
    return compile_strictly(folder / "rom.c")


def compile_strictly(source):
    subprocess.run(["cc", *FLAGS, "-o", source.with_suffix(".so"), source, "-lm"], check=True)
    return ctypes.CDLL(str(source.with_suffix(".so")))


def integrate(library, mu, times, modes):
    mu, times, out = np.array(mu, float), np.array(times, float), np.empty((len(times), modes))
    return library.rom_integrate(mu.ctypes, times.ctypes, len(times), out.ctypes), out


def states(library, rom, mu, times):
    status, path = integrate(library, mu, times, rom.modes)
    assert status == 0
    return rom.lift(path)


def trusted(library, mus):
    return [bool(library.rom_trusted(np.array(mu, float, ndmin=1).ctypes)) for mu in mus]
