"""Damaged files give a result or a NiromError, soon. `make test-thorough` tries 10,000 on each reader."""

import subprocess
import sys

import fuzzing
import pytest


@pytest.mark.slow
@pytest.mark.parametrize("reader", fuzzing.READERS)
def test_mutated_files(reader, thorough, tmp_path):
    count = 10_000 if thorough else 120
    done = subprocess.run(
        [sys.executable, fuzzing.__file__, reader, str(count), tmp_path], capture_output=True, text=True
    )
    print(done.stdout)
    assert done.returncode == 0 and done.stdout.startswith(f"{count} files"), done.stderr[-3000:]
