"""Following imports, and the key of the cache of compiled code."""

import shutil
import subprocess
import sys

import grimp
import pytest

from nirom._util.resources import PACKAGE
from nirom._util.sources import imports


def name_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def test_no_import_that_a_parser_finds_is_missed():
    graph = grimp.build_graph("nirom", cache_dir=None)
    for file in PACKAGE.rglob("*.py"):
        if name_of(file) in graph.modules:
            expected = graph.find_modules_directly_imported_by(name_of(file)) - {"nirom"}
            assert expected <= set(map(name_of, imports(file))), file


def test_every_form_of_import_is_followed(tmp_path):
    (tmp_path / "near.py").touch()
    (tmp_path / "script.py").write_text(
        "import nirom.errors as errors\nimport numpy\nfrom .near import value\n"
        "def late():\n    from nirom._util import (  # (two)\n        checks,\n        files as f,\n    )\n"
    )
    found = {file.name for file in imports(tmp_path / "script.py")}
    assert found == {"errors.py", "near.py", "__init__.py", "checks.py", "files.py"}


@pytest.mark.slow
def test_the_compiled_cache_follows_edits_to_what_compiled_code_imports_and_no_others(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "nirom", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "runtime/limit.py").write_text("from nirom._util.checks import MAX_STEPS\n")
    (copy / "runtime/probe.py").write_text(
        "from nirom.runtime.jit import entry\nfrom nirom.runtime.limit import MAX_STEPS\n"
        "@entry\ndef most(): return MAX_STEPS\n"
    )
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def value_and_hits_after_editing(*files):
        for file in files:
            file.write_text(file.read_text() + "\nMAX_STEPS = 7\n")
        script = "from nirom.runtime.probe import most; print(most(), len(most.run.stats.cache_hits))"
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
        return tuple(map(int, printed.split()))

    value, hits = value_and_hits_after_editing()
    assert value != 7 and hits == 0
    assert value_and_hits_after_editing(*copy.glob("fitting/*.py")) == (value, 1)
    assert value_and_hits_after_editing(copy / "_util/checks.py") == (7, 0)
