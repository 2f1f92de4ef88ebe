"""What can be seen of Windows and macOS from Linux: FMUs for each, Wine, and a Python without POSIX."""

import os
import platform
import struct
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest
from driven import RATES, exact_surrogate
from fmpy.fmi2 import FMU2Slave
from support import DATA, needs

import nirom
from nirom.export import binaries

pytestmark = pytest.mark.slow
ZIG = [sys.executable, "-m", "ziglang"]


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    exact_surrogate(1e-8, RATES * [1, 1, 1e4]).export(path := tmp_path_factory.mktemp("fmu") / "lag.fmu")
    return path


def test_an_fmu_has_a_binary_for_each_processor_and_system(fmu):
    files = {
        name.split("/")[1]: zipfile.ZipFile(fmu).read(name)
        for name in zipfile.ZipFile(fmu).namelist()
        if "binaries" in name
    }
    assert len(files) == 6 and all(b"fmi2DoStep" in own for own in files.values())
    for folder, machine in (("linux64", 62), ("aarch64-linux", 183)):
        assert files[folder][:4] == b"\x7fELF" and struct.unpack_from("<H", files[folder], 18) == (machine,)
        assert not any(b"GLIBC_2.%d\0" % minor in files[folder] for minor in range(18, 50))
    for folder, machine in (("win64", 0x8664), ("aarch64-windows", 0xAA64)):
        (header,) = struct.unpack_from("<I", files[folder], 60)
        assert struct.unpack_from("<4sH", files[folder], header) == (b"PE\0\0", machine)
    universal = files["darwin64"]
    assert struct.unpack_from(">2I", universal) == (0xCAFEBABE, 2)
    for k, processor in enumerate((0x01000007, 0x0100000C)):
        kind, _, start, size, _ = struct.unpack_from(">5I", universal, 8 + 20 * k)
        assert struct.unpack_from("<2I", universal, start) == (0xFEEDFACF, processor) and kind == processor
    assert universal[start : start + size] == files["aarch64-darwin"]


@pytest.mark.parametrize("name", ["3_driven", "3_interpolation", "4_equation", "4_error_bars", "1_trees"])
def test_no_model_needs_more_of_windows_c_library_than_is_listed(name, tmp_path, monkeypatch):
    commands = binaries._commands
    monkeypatch.setattr(binaries, "_commands", lambda *given: (commands(*given)[0][:1], ""))
    nirom.load(DATA / f"format_{name}.nc").export(tmp_path / "a.fmu", platforms="x86_64-windows")
    assert sorted(fmpy.supported_platforms(tmp_path / "a.fmu")) == ["c-code", "win64"]


MASTER = """
#define USE(name) ((int (*)()) GetProcAddress(library, "fmi2" #name))
void *LoadLibraryA(const char *), *GetProcAddress(void *, const char *), *GetStdHandle(int), ExitProcess(int);
int WriteFile(void *, const void *, int, int *, void *), _fltused;
void wWinMainCRTStartup(void)
{
    void *library = LoadLibraryA("lag.dll");
    void *fmu = ((void *(*)()) USE(Instantiate))("a", 1, GUID, "", (void *)0, 0, 0);
    unsigned numbers[] = {0, 1, 2, 3};
    int status = USE(SetupExperiment)(fmu, 0, 0.0, 0.0, 0, 0.0) | USE(ExitInitializationMode)(fmu), written;
    for (int k = 0; k < 20; k++) {
        double u[] = {k % 5, 0.1 * k - 1}, y;
        status |= USE(SetReal)(fmu, numbers + 1, 2ull, u);
        status |= ((int (*)(void *, double, double, int)) USE(DoStep))(fmu, 0.05 * k, 0.05, 1);
        status |= USE(GetReal)(fmu, numbers + 3, 1ull, &y);
        WriteFile(GetStdHandle(-11), &y, 8, &written, 0);
    }
    ExitProcess(status);
}
"""


@needs("wine")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="Wine runs only programs for its own processor")
def test_its_windows_binary_gives_under_wine_what_fmpy_gets_here(fmu, tmp_path):
    description = fmpy.read_model_description(fmu)
    slave = FMU2Slave(
        guid=description.guid, unzipDirectory=fmpy.extract(fmu, tmp_path), modelIdentifier="lag"
    )
    slave.instantiate(), slave.setupExperiment(), slave.exitInitializationMode()
    expected = []
    for k in range(20):
        slave.setReal([1, 2], [k % 5, 0.1 * k - 1]), slave.doStep(0.05 * k, 0.05)
        expected += slave.getReal([3])
    (folder := tmp_path / "binaries/win64").joinpath("master.c").write_text(MASTER)
    functions = "LoadLibraryA GetProcAddress GetStdHandle WriteFile ExitProcess".replace(" ", "\n")
    (folder / "k.def").write_text(f"LIBRARY kernel32.dll\nEXPORTS\n{functions}")
    subprocess.run(
        [*ZIG, "dlltool", "-m", "i386:x86-64", "-d", "k.def", "-l", "k.lib"], cwd=folder, check=True
    )
    flags = "-target x86_64-windows-gnu -std=c99 -w -O2 -nostdlib -o master.exe master.c k.lib".split()  # noqa: SIM905
    subprocess.run([*ZIG, "cc", f'-DGUID="{description.guid}"', *flags], cwd=folder, check=True)
    wine = os.environ | {
        "WINEPREFIX": str(tmp_path / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",
    }
    with (folder / "out").open("wb") as out:
        subprocess.run(
            ["wine", "master.exe"],
            cwd=folder,
            env=wine,
            stdout=out,
            stderr=subprocess.DEVNULL,
            check=True,
            timeout=600,
        )
    np.testing.assert_allclose(np.fromfile(folder / "out"), expected, rtol=1e-9)
    assert np.ptp(expected) > 0.5


WITHOUT_POSIX = """
import multiprocessing, os, subprocess, sys
import loky, numpy as np, psutil, sklearn.svm, scipy.stats, xarray  # these know their own platform

start = subprocess.Popen.__init__
def no_shell(self, words, *others, **options):
    assert not str(words[0]).endswith("sh"), words
    start(self, words, *others, **options)

subprocess.Popen.__init__, sys.modules["resource"], sys.modules["fcntl"] = no_shell, None, None
for name in "fork getsid setsid killpg execv chown setxattr sched_getaffinity".split():
    delattr(os, name)
import nirom, nirom.study.job
from nirom.fom.process import run_process
from pathlib import Path

def predicted(rom):
    return rom.predict([1.5]).state.values

def solve(mu, times):
    return 1 + np.exp(-mu[0] * np.outer(times, [1, 2, 3]))

if __name__ == "__main__":
    problem = nirom.Problem(solve=solve, parameters={"k": (1, 2)}, t_final=1)
    rom = nirom.fit(problem, store="store", method="interpolation")
    rom.save("rom.nc"), rom.save("rom.nc")
    xarray.load_dataset("rom.nc").to_netcdf("hdf5.nc", engine="netcdf4")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(predicted, [nirom.load("hdf5.nc")])
    assert np.allclose(found, solve([1.5], np.linspace(0, 1, 201)), rtol=1e-3)
    child = "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(600)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    try:
        run_process([sys.executable, "-c", parent], Path.cwd(), 3)
    except nirom.NiromError as error:
        left = [own for own in psutil.process_iter() if own.pid == int(Path("pid").read_text())]
        assert "time_limit" in str(error) and all(own.status() == "zombie" for own in left)
        print("ended")
"""


def test_fitting_loading_predicting_and_programs_need_no_posix_call(tmp_path):
    (tmp_path / "script.py").write_text(WITHOUT_POSIX)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "ended\n", done.stderr[-3000:]
