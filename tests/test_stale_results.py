"""An edit to whatever decides a simulator's answers leads to new runs."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from studies import SMALL, snakemake
from support import DATA

import nirom
from nirom.configuration.building import build

MAIN = """\
#include <stdio.h>
int value(void);
int main(int n, char **words) { return fprintf(fopen(words[n - 1], "w"), "%d", value()) < 0; }
"""
REPLY = "import sys\nfrom parts import value\nopen(sys.argv[-1], 'w').write(str(value.VALUE))"


def executable(path, text):
    path.write_text(text)
    path.chmod(0o755)


# Each makes a program that answers `value`, in a folder that is on the PATH, and returns its config keys.


def on_the_path(folder, value):
    executable(folder / "my-solver", f'#!/bin/sh\necho {value} > "$2"')
    return {"command": ["my-solver"]}


def behind_a_launcher(folder, value):
    return {"command": ["env", "A=1", *on_the_path(folder, value)["command"]]}


def behind_a_wrapper(folder, value):
    executable(folder / "inner", f'#!/bin/sh\necho {value} > "$2"')
    executable(folder / "outer.sh", '#!/bin/sh\nexec "$(dirname "$0")/inner" "$@"')
    return {"command": [str(folder / "outer.sh")]}


def in_an_import(folder, value):
    (folder / "parts").mkdir(exist_ok=True)
    (folder / "parts/value.py").write_text("from .deep import VALUE")
    (folder / "parts/deep.py").write_text(f"VALUE = {value}")
    (folder / "main.py").write_text(REPLY)
    return {"command": [sys.executable, "-B", str(folder / "main.py")]}


def in_a_library(folder, value):
    (folder / "main.c").write_text(MAIN)
    (folder / "value.c").write_text(f"int value(void) {{ return {value}; }}")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "libvalue.so", "value.c"], cwd=folder, check=True)
    if not (folder / "main").exists():
        subprocess.run(
            ["cc", "-o", "main", "main.c", "-L.", "-lvalue", f"-Wl,-rpath,{folder}"], cwd=folder, check=True
        )
    return {"command": ["main"]}


def in_an_option(folder, value):
    (folder / "deck").write_text(str(value))
    return {"command": ["sh", "-c", 'cp "${0#*=}" "$2"', f"--deck={folder}/deck"]}


def declared(folder, value):
    (folder / "a.deck").write_text(str(value))
    return {"command": ["sh", "-c", f'cp {folder}/a.deck "$1"'], "depends": [f"{folder}/*.deck"]}


@pytest.mark.parametrize(
    "make",
    [on_the_path, behind_a_launcher, behind_a_wrapper, in_an_import, in_a_library, in_an_option, declared],
)
def test_a_changed_program_is_asked_again_and_an_unchanged_one_is_not(make, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for value in (1, 2, 2):
        spec = make(tmp_path, value) | {"parameters": {"k": [1, 2]}, "t_final": 1}
        assert build(spec, tmp_path / "calls").initial_state.tolist() == [value]
    assert len(list((tmp_path / "calls").glob("*/stderr.log"))) == 2


def test_a_problem_that_outlives_a_rebuild_notices_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    problem = build(
        on_the_path(tmp_path, 1) | {"parameters": {"k": [1, 2]}, "t_final": 1}, tmp_path / "calls"
    )
    for value in (1, 2):
        on_the_path(tmp_path, value)
        assert nirom.simulate(problem, [1], times=[1]).state == value


FACTORY = """\
import pathlib, numpy as np, nirom
def make():
    from helper import RATES
    start = np.loadtxt(pathlib.Path(__file__).with_name("start.txt"))
    return nirom.Problem(lambda x, t, mu: -mu[0] * RATES * x, start, {"k": (1, 2)}, 1.0)
"""


@pytest.mark.slow
def test_the_study_reruns_what_depends_on_an_edit(thorough, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "made.py").write_text(FACTORY)
    (tmp_path / "helper.py").write_text("import numpy\nRATES = numpy.array([1, 2, 5])")
    (tmp_path / "start.txt").write_text("1 1 1")
    (tmp_path / "times.txt").write_text("0 0.1 0.5 1")
    (tmp_path / "notes.txt").write_text("")
    np.save(tmp_path / "run.npy", np.exp(-np.outer([0, 0.1, 0.5, 1], [1, 2, 5])))
    executable(tmp_path / "bin/my-solver", f'#!/bin/sh\nexec {sys.executable} {DATA}/solver.py none "$@"')
    program = {"command": ["my-solver"], "parameters": {"k": [1, 2]}, "t_final": 1}
    program["snapshots"] = [{"file": "run.npy", "mu": [1], "times": "times.txt"}]
    problems = {"python": {"factory": "made:make"}, "program": program}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": list(problems), "problems": problems}))
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    options = {"configs": (SMALL, tmp_path / "mine.yaml"), "env": environment}
    targets = [f"results/{name}/corners/0.nc" for name in problems]
    edits = {"notes.txt": [], "bin/my-solver": ["program"], "times.txt": ["program"]}
    edits |= {name: ["python"] for name in ("made.py", "helper.py", "start.txt")}
    snakemake(tmp_path, *targets, "--cores", 2, **options)
    for name in edits if thorough else ("bin/my-solver", "helper.py"):
        with (tmp_path / name).open("a") as file:
            file.write("\n# edited\n")
        said = snakemake(tmp_path, *targets, "--cores", 2, **options)
        assert re.findall(r"wildcards: problem=(\w+)", said) == edits[name], name
