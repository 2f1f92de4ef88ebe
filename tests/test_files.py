"""What writing a file keeps, and what is left of a killed fit."""

import os
import signal
import stat
import struct
import subprocess
import sys
import tempfile

import netCDF4
import psutil
import pytest
import xarray as xr
from support import DATA

import nirom
from nirom._util import leftovers
from nirom._util.files import replacing, scratch_folder
from nirom.io.writing import write_csv, write_netcdf, write_text

HALF_WAY = """
import sys
from nirom._util.files import replacing, scratch_folder
with scratch_folder() as folder, replacing(sys.argv[1]) as temporary:
    (folder / "1.npy").write_text("a run")
    temporary.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The TMPDIR of this process and of its children."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return folder


@pytest.fixture
def writer(tmp_path, scratch):
    """A process that holds a scratch folder, and is half way through writing a run to a store."""
    command = [sys.executable, "-c", HALF_WAY, tmp_path / "store" / "run_0.nc"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


def left_after_other_work(tmp_path):
    with scratch_folder():
        write_text("", tmp_path / "store" / "other.txt")
    return len([*tmp_path.glob("store/.*.partial"), *tmp_path.glob("scratch/*/1.npy")])


def test_the_files_of_a_process_stay_while_it_runs_and_go_once_it_is_killed(writer, tmp_path):
    assert left_after_other_work(tmp_path) == 2
    writer.send_signal(signal.SIGSTOP)
    assert left_after_other_work(tmp_path) == 2
    writer.kill()
    os.waitid(os.P_PID, writer.pid, os.WEXITED | os.WNOWAIT)  # it stays a zombie
    assert left_after_other_work(tmp_path) == 0


@pytest.mark.slow
def test_the_next_fit_clears_the_store_and_the_temporary_folder(writer, tmp_path, scratch):
    writer.kill()
    writer.wait()
    assert list(scratch.iterdir()) and list(tmp_path.glob("store/.*.partial"))
    nirom.fit(nirom.problems.heat2d(5), tolerance=0.1, store=tmp_path / "store", progress=False)
    assert not list(scratch.iterdir()) and not list(tmp_path.glob("store/.*"))


@pytest.mark.parametrize("other", ["socket.gethostname", "psutil.Process.username"])
def test_another_host_or_user_leaves_them_alone(other, writer, tmp_path, monkeypatch):
    writer.kill()
    writer.wait()
    monkeypatch.setattr(other, lambda *_: "another")
    assert left_after_other_work(tmp_path) == 2


def test_a_process_that_inherits_the_number_does_not_keep_them(writer, tmp_path, monkeypatch):
    started = psutil.Process.create_time
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: started(process) + 60)
    assert left_after_other_work(tmp_path) == 0


def test_what_is_not_nirom_s_stays(tmp_path, scratch):
    host, pid, start, unique = leftovers.new_mark().split("-")
    dead = f"{host}-{pid}-{int(start) + 60}-{unique}"
    names = ["nirom-notes", "nirom-1a2b3c4d", f"nirom-{dead}.bak", ".a.nc.1a2b3c4d.partial", "a.partial"]
    for name in [*names, f".a.nc.{dead}.partial"]:
        (scratch / name).write_text("mine")
    (tmp_path / "precious").write_text("mine")
    (scratch / f"nirom-{dead}").symlink_to(tmp_path)
    with scratch_folder() as folder:
        assert mode(folder) == 0o700
        write_text("", scratch / "a.nc")
    assert {path.name for path in scratch.iterdir()} == {*names, "a.nc", f"nirom-{dead}"}
    assert (tmp_path / "precious").exists()


def write_classic(path):
    with replacing(path) as temporary:
        netCDF4.Dataset(temporary, "w", format="NETCDF3_64BIT_OFFSET").close()


WRITERS = {
    "model": lambda path: nirom.load(DATA / "format_1_polynomial.nc").save(path),
    "run": write_classic,
    "result": lambda path: write_netcdf(xr.Dataset({"a": 1.0}), path),
    "table": lambda path: write_csv(["name"], [["value"]], path),
}


@pytest.mark.parametrize("kept", [0o600, 0o664, 0o440], ids=oct)
@pytest.mark.parametrize("kind", WRITERS)
def test_a_link_and_a_mode_are_kept(kind, kept, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    real, link, meanwhile = tmp_path / "elsewhere" / "real.nc", tmp_path / "link.nc", []
    real.write_text("old")
    real.chmod(kept)
    link.symlink_to("elsewhere/real.nc")
    monkeypatch.setattr(os, "fsync", lambda file: meanwhile.append(stat.S_IMODE(os.fstat(file).st_mode)))
    WRITERS[kind](link)
    assert link.is_symlink() and real.stat().st_size > len("old")
    assert mode(real) == kept and meanwhile == [0o600]
    assert list(real.parent.iterdir()) == [real]


def test_a_new_file_has_the_usual_mode_also_behind_a_link_and_under_a_long_name(tmp_path):
    real, link, usual = tmp_path / ("熱" * 84), tmp_path / "link", tmp_path / "usual"
    link.symlink_to(real)
    usual.touch()
    write_text("new", link)
    assert link.is_symlink() and real.read_text() == "new" and mode(real) == mode(usual)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("allowed", [True, False])
def test_the_group_is_kept_or_else_gains_nothing(allowed, tmp_path, monkeypatch):
    (path := tmp_path / "shared").touch()
    path.chmod(0o664)
    os.chown(path, 1234, 5678)
    if not allowed:
        monkeypatch.setattr(os, "chown", lambda *_: None)
    write_text("new", path)
    expected = (1234, 5678, 0o664) if allowed else (0, os.getegid(), 0o644)
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == expected


def test_an_access_list_is_kept(tmp_path):
    """The owner and one other user may read, and the group may not, though the mode shows 640."""
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (path := tmp_path / "shared").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except (OSError, AttributeError):
        pytest.skip("this file system has no access lists")
    write_text("new", path)
    assert os.getxattr(path, "system.posix_acl_access") == listed


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (os.mkfifo, "a pipe"),
        (os.mkdir, "a directory"),
        (lambda path: path.symlink_to("link"), "symbolic links"),
        (lambda path: path.symlink_to("unmounted/file"), "No such file"),
    ],
)
def test_a_link_that_leads_to_no_plain_file_is_refused(make, message, tmp_path):
    make(tmp_path / "real")
    (tmp_path / "link").symlink_to("real")
    with pytest.raises(nirom.NiromError, match=message):
        write_text("new", tmp_path / "link")
    assert sorted(path.name for path in tmp_path.iterdir() if not path.is_file()) == ["link", "real"]
