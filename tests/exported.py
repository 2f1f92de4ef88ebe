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


STARTING = """#include "rom.c"
int run_from(const double *mu, const void *inputs, const double *times, const double *states, int count,
             double dt, const double *u, double *out)
{
    rom_stepper s;
    int status;
    (void)inputs, (void)u;
#if DRIVEN
    status = count ? rom_reset_after(&s, mu, inputs, times, states, count) : rom_reset_to(&s, mu, states);
    if (!status) status = rom_advance(&s, dt, u, 0);
#else
    status = count ? rom_reset_after(&s, mu, times, states, count) : rom_reset_to(&s, mu, states);
    if (!status) status = rom_advance(&s, dt);
#endif
    if (status) return status;
    out[0] = s.time, out[1] = s.trusted;
    for (int i = 0; i < ROM_MODES; i++) out[2 + i] = s.reduced[i];
    return 0;
}
"""


def starting(rom, folder):
    """Return a function that starts the C stepper at a state, or after (times, states), and takes one step.

    It gives the time, the trust and the full state; or None if the start is refused. There may be one input.
    """
    rom.export(folder / "rom.c")
    (folder / "start.c").write_text(f"#define DRIVEN {len(rom.inputs)}\n{STARTING}")
    library = compile_strictly(folder / "start.c")

    def run_from(mu, states, dt, times=(), past=(0.0,), u=0.0):
        mu, states, times, past, u = (
            np.array(own, float, ndmin=1, order="C") for own in (mu, states, times, past, u)
        )
        signal, out = Signal(times.ctypes.data, past.ctypes.data, len(times), 0), np.empty(2 + rom.modes)
        given = mu.ctypes, ctypes.byref(signal), times.ctypes, states.ctypes, len(times)
        status = library.run_from(*given, ctypes.c_double(dt), u.ctypes, out.ctypes)
        return None if status else (out[0], bool(out[1]), rom.lift(out[2:]))

    return run_from


def trusted(library, mus):
    return [bool(library.rom_trusted(np.array(mu, float, ndmin=1).ctypes)) for mu in mus]
