"""Make the manual's pictures: `python docs/figures/make.py [PART ...]`, by default all parts.

The part `explorer` needs Chromium. The part `study` copies figures, so run `make` and `make gallery` first.
"""

import contextlib
import re
import runpy
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib

import nirom

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
FROM_THE_STUDY = {
    "pareto.png": "figures/heat2d/pareto.png",
    "modes.png": "figures/heat2d/modes.png",
    "gallery.png": "gallery/gallery.png",
}


def example(path: str) -> dict:
    """Return the names that an example's script defines."""
    return runpy.run_path(str(ROOT / "examples" / path))


def tutorial() -> None:
    """Run the tutorial's own code, and keep the pictures that it saves."""
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    script = Path("tutorial.py")
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), encoding="utf-8")
    runpy.run_path(str(script))
    for picture in Path().glob("*.png"):
        shutil.copyfile(picture, HERE / f"tutorial-{picture.name}")


def steady() -> None:
    rom = nirom.fit(example("steady/problem.py")["make"]())
    rom.plot({"conductivity": 50, "transfer": 100, "flux": 1e4}).savefig(HERE / "steady.png")


def control() -> None:
    example("control/tune.py")["main"](HERE / "control.png")


def estimate() -> None:
    example("estimation/estimate.py")["main"](HERE / "estimate.png")


def explorer() -> None:
    """Serve a surrogate of the lagoon on localhost, and photograph the page."""
    explored = runpy.run_path(str(ROOT / "benchmarks/browser.py"))["explored"]
    nirom.fit(example("lagoon/lagoon.py")["make"]()).save("lagoon.nc")
    with explored("lagoon.nc", 1460, 640) as page:
        page.wait_for_timeout(3000)
        page.screenshot(path=HERE / "explorer.png")


def study() -> None:
    for name, source in FROM_THE_STUDY.items():
        shutil.copyfile(ROOT / "results" / source, HERE / name)


PARTS = {part.__name__: part for part in (tutorial, steady, control, estimate, explorer, study)}

if __name__ == "__main__":
    chosen = sys.argv[1:] or PARTS
    if unknown := set(chosen) - set(PARTS):
        sys.exit(f"Unknown part {', '.join(unknown)}. Valid choices: {', '.join(PARTS)}.")
    matplotlib.use("agg")
    for name in chosen:
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            PARTS[name]()
