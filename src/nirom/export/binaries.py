"""The shared libraries of an FMU, for every platform, by the C compiler of the package `ziglang`."""

import os
import shlex
import struct
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nirom._util.cores import cores
from nirom._util.files import scratch_folder
from nirom.errors import InputError, NiromError, unknown

# For each platform: Zig's target, the folder in the FMU, and the suffix. FMI 2.0 has names for x86-64 alone,
# so those for Arm are FMI 3.0's. glibc 2.17 is that of Red Hat 7.
PLATFORMS = {
    "x86_64-windows": ("x86_64-windows-gnu", "win64", ".dll"),
    "x86_64-linux": ("x86_64-linux-gnu.2.17", "linux64", ".so"),
    "x86_64-darwin": ("x86_64-macos.10.13", "darwin64", ".dylib"),
    "aarch64-windows": ("aarch64-windows-gnu", "aarch64-windows", ".dll"),
    "aarch64-linux": ("aarch64-linux-gnu.2.17", "aarch64-linux", ".so"),
    "aarch64-darwin": ("aarch64-macos.11.0", "aarch64-darwin", ".dylib"),
}
# Without fused multiply-adds, all platforms round alike.
_FLAGS = "-std=c99 -O2 -s -shared -fPIC -fvisibility=hidden -ffp-contract=off -DDISABLE_PREFIX".split()  # noqa: SIM905
_ZIG = sys.executable, "-m", "ziglang"
# All that the templates take from the C library, or that a compiler may put in its place.
_C_LIBRARY = """asinh calloc ceil exp exp2 fabs floor fmax fmin free hypot ldexp log malloc
memcmp memcpy memmove memset nextafter pow round sqrt strcmp strcpy strlen"""
_START = """int _fltused;
int DllMainCRTStartup(void *dll, unsigned why, void *spare) { return 1; }
int _DllMainCRTStartup(void *dll, unsigned why, void *spare) { return 1; }
"""
_PAGE_BITS = 14  # of the alignment in a universal binary


def chosen(platforms: Any) -> list[str]:
    """Check `platforms`, which is a name, several, or None for all."""
    names = list(PLATFORMS) if platforms is None else [platforms] if isinstance(platforms, str) else platforms
    if not isinstance(names, list | tuple):
        raise InputError(f"platforms must be a name or a list of names, got {platforms!r}.")
    for name in names:
        if not isinstance(name, str) or name not in PLATFORMS:
            raise unknown("platform", name, PLATFORMS)
    return list(dict.fromkeys(names))


def binaries(sources: Mapping[str, str], identifier: str, platforms: Sequence[str]) -> dict[str, bytes]:
    """Return the library for each of the `platforms`, by its name in the FMU."""
    with scratch_folder() as folder, ThreadPoolExecutor(cores()) as pool:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="ascii")
        built = dict(
            zip(platforms, pool.map(lambda own: _built(folder, identifier, own), platforms), strict=True)
        )
    if apple := [built[name] for name in built if name.endswith("darwin")]:
        built["x86_64-darwin"] = _universal(apple)  # most tools on Apple's Arm machines look in darwin64 too
    return {
        f"binaries/{PLATFORMS[name][1]}/{identifier}{PLATFORMS[name][2]}": content
        for name, content in built.items()
    }


def _built(folder: Path, identifier: str, platform: str) -> bytes:
    (folder / platform).mkdir()
    library = Path(platform, identifier + PLATFORMS[platform][2])
    commands, remedy = _commands(folder, platform)
    for command in commands:
        try:
            done = subprocess.run(
                [*command, *_FLAGS, "-o", str(library)],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise NiromError(
                f"An FMU needs a C compiler, and {command[0]!r} cannot start ({error.strerror}). {remedy}"
            ) from None
        if not done.returncode and (folder / library).is_file():
            return (folder / library).read_bytes()
    raise NiromError(
        f"The FMU cannot be built for {platform}. {remedy} The compiler said:\n{done.stderr[-1500:]}"
    )


def _commands(folder: Path, platform: str) -> tuple[list[list[str]], str]:
    """Return the commands to try in turn, and what to do if all fail.

    The compiler that the variable CC names, if any, serves the platform of this machine.
    """
    if (own := shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")) and platform == _this_platform():
        return [[*own, "fmu.c", "-lm"]], "Name another compiler in the variable CC, or unset it."
    if not find_spec("ziglang"):
        raise NiromError(
            "An FMU needs a C compiler for each platform. Run `pip install ziglang`, or ask for no "
            "platforms, which gives the sources alone."
        )
    zig = [*_ZIG, "cc", "-target", PLATFORMS[platform][0], "fmu.c"]
    quick = [[*zig, *_without_runtime(folder, platform)]] if platform.endswith("windows") else []
    return [
        *quick,
        [*zig, "-lm"],
    ], "Check that ZIG_GLOBAL_CACHE_DIR, or the user's cache folder, can be written."


def _without_runtime(folder: Path, platform: str) -> list[str]:
    """Return the flags that link straight to Windows' own C library, and write the files that they name.

    Zig would first build all of MinGW's runtime, which takes minutes, and of which an FMU needs nothing.
    """
    names, imports, start = (Path(platform, name) for name in ("ucrt.def", "ucrt.lib", "start.c"))
    (folder / names).write_text(
        "\n".join(["LIBRARY ucrtbase.dll", "EXPORTS", *_C_LIBRARY.split()]), encoding="ascii"
    )
    (folder / start).write_text(_START, encoding="ascii")
    machine = "arm64" if platform.startswith("aarch64") else "i386:x86-64"
    subprocess.run(
        [*_ZIG, "dlltool", "-m", machine, "-d", names, "-l", imports], cwd=folder, capture_output=True
    )
    headers = Path(str(files("ziglang")), "lib/libc/include/any-windows-any")
    return ["-nostdlib", "-isystem", str(headers), str(start), str(imports)]


def _this_platform() -> str:
    from platform import machine

    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    return f"{'aarch64' if machine().lower() in ('arm64', 'aarch64') else 'x86_64'}-{system}"


def _universal(libraries: Sequence[bytes]) -> bytes:
    """Join Mach-O files into one: a table of their processors and places, and then each on a new page."""
    page = 1 << _PAGE_BITS
    header, body = struct.pack(">2I", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return header.ljust(page, b"\0") + body
