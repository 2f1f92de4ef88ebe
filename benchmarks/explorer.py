"""How often `nirom explore` redraws 40,000 unknowns, from a key on a slider to new pixels in Chromium."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import nirom
from benchmarks.browser import explored
from nirom.study.tables import Table

SIDE, MOVES, TARGET = 200, 40, 10
# Each move waits until the picture has changed, and until the numbers beside it have.
MOVING = """async ([handle, canvas, label, moves]) => {
  const context = canvas.getContext("2d"), start = performance.now();
  const pixels = () => context.getImageData(0, canvas.height / 2, canvas.width, 1).data.join();
  for (let move = 0; move < moves; move++) {
    const before = pixels(), text = label.shadowRoot.textContent;
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowLeft", bubbles: true}));
    while (pixels() == before || label.shadowRoot.textContent == text)
      await new Promise(requestAnimationFrame);
  }
  return 1000 * moves / (performance.now() - start);
}"""


def spot(on_mesh: bool) -> nirom.Problem:
    """A blob that drifts and spreads, in closed form."""
    line = np.linspace(0, 1, SIDE)
    x, y = (own.ravel() for own in np.meshgrid(line, line))

    def solve(mu: np.ndarray, times: np.ndarray) -> np.ndarray:
        width, t = 0.02 + mu[1] * times[:, None], times[:, None]
        return np.exp(-((x - 0.3 - mu[0] * t) ** 2 + (y - 0.5) ** 2) / width) * 0.02 / width

    k = np.arange(SIDE**2).reshape(SIDE, SIDE)[:-1, :-1].reshape(-1, 1)
    mesh = np.column_stack([x, y]), np.vstack([k + [0, 1, SIDE + 1], k + [0, SIDE + 1, SIDE]])
    where = {"mesh": mesh} if on_mesh else {"coordinates": {"y": line, "x": line}}
    ranges = {"speed": (0.1, 0.4), "spread": (0.01, 0.03)}
    return nirom.Problem(
        solve=solve, parameters=ranges, t_final=1.0, outputs={"mean": {"mean": "state"}}, **where
    )


def rates(path: Path) -> list[float]:
    """For a parameter, and for the time."""
    with explored(path, 1400, 900) as page:
        canvas = page.locator(".field canvas").first.element_handle()
        page.wait_for_timeout(1000)
        values, sliders = page.locator(".values").element_handle(), page.get_by_role("slider")
        return [
            page.evaluate(MOVING, [sliders.nth(k).element_handle(), canvas, values, MOVES]) for k in (0, 2)
        ]


def run() -> Iterator[Table]:
    rows = []
    with TemporaryDirectory() as folder:
        for name, on_mesh in (("a grid of 200 × 200", False), ("40,000 points of 79,202 triangles", True)):
            (rom := nirom.fit(spot(on_mesh))).save(path := Path(folder, "rom.nc"))
            found = rates(path)
            verdict = f"{TARGET}: {'met' if min(found) >= TARGET else 'MISSED'}"
            rows.append([name, str(rom.modes), *(f"{rate:.0f}" for rate in found), verdict])
    yield Table(
        "Redraws a second", ["state", "modes", "moving a parameter", "moving the time", "target"], rows
    )
