"""The `study` command: the packaged workflow, run in the current folder."""

import hashlib
import json
import os
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from nirom._util.resources import workflow_folder
from nirom.configuration.reading import read_config
from nirom.io.writing import write_text


def run(options: Namespace) -> None:
    home = workflow_folder()
    files = [str(home / "config/quick.yaml")] if "--quick" in options.flags else []
    flags, last = [], ""
    words = [
        part
        for word in options.flags
        for part in (word.split("=", 1) if word.startswith(("--configfile", "--profile=")) else [word])
    ]
    for word in words:
        last = word if word.startswith("-") else last
        if last in ("--configfile", "--configfiles"):
            files += [] if word == last else [_plain_copy(word)]
        elif last == "--profile" and not Path(word).exists() and (home / "workflow/profiles" / word).is_dir():
            flags.append(str(home / "workflow/profiles" / word))
        elif word != "--quick":
            flags.append(word)
    if not any(
        flag.startswith(("-c", "--cores", "-j", "--jobs", "--profile", "--executor")) for flag in flags
    ):
        flags += ["--cores", "all"]
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "--snakefile",
        str(home / "Snakefile"),
        "--rerun-incomplete",
        *flags,
    ]
    command += ["--configfile", *files] if files else []
    if sys.platform != "win32" and hasattr(os, "execv"):
        os.execv(sys.executable, command)  # so that a scheduler's signals reach Snakemake itself
    signal.signal(signal.SIGINT, lambda *_: None)  # the console gives Ctrl-C to Snakemake too
    sys.exit(subprocess.call(command))


def _plain_copy(path: str) -> str:
    """The config as JSON, since Snakemake itself reads only UTF-8."""
    text = json.dumps(read_config(path), indent=1, default=str)
    copy = Path(".snakemake/nirom").resolve() / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    write_text(text, copy)
    return str(copy)
