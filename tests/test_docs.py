"""The manual: its links resolve, and its worked examples run and give what it says."""

import re
import runpy
import subprocess

import numpy as np
import pytest
from support import ROOT, called

import nirom

PAGES = [
    *(
        ROOT / folder / "README.md"
        for folder in ("", "config", "results", "examples/cavity", "examples/plate", "examples/fin")
    ),
    *sorted((ROOT / "docs").rglob("*.md")),
]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Yield the file and the anchor of each relative link."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def names_after(tmp_path, monkeypatch):
    """Run the Python of a page as one script, and return the names that it defines."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
        return runpy.run_path("page.py")

    return run


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(ROOT)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_every_page_is_in_the_index_and_every_picture_is_shown():
    index = ROOT / "docs/index.md"
    assert set(PAGES) - {file for file, _ in links(index)} == {index, ROOT / "README.md"}
    assert set((ROOT / "docs/figures").glob("*.png")) <= {file for page in PAGES for file, _ in links(page)}


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(names_after, tmp_path):
    with pytest.warns(nirom.NiromWarning, match="leave the trained range"):
        names = names_after("tutorial.md")
    assert names["rom"].validation_error < 1e-3 and names["rom"].info["method"] == "dynamics"
    assert names["run"].trusted and not names["outside"].trusted
    assert abs(names["difference"].sel(time=4.0)).max() < 2e-3
    works = names["works"]
    design = [names[name][works].mean() for name in ("diffusivity", "power")]
    end = nirom.simulate(names["problem"], design).isel(time=-1)
    assert end.sensor > 0.3 and end.centre < 1
    assert {path.stem for path in tmp_path.glob("*.png")} == {"run", "check", "designs"}


@pytest.mark.slow
def test_the_steady_guide_fits_a_solver_and_its_stored_runs(names_after):
    names = names_after("guides/steady.md")
    truth = names["solve"]([0.1, 2, 30])
    for run in (names["run"], names["rom"].predict([0.1, 2, 30])):
        assert run.trusted and np.linalg.norm(run.state - truth) < 1e-3 * np.linalg.norm(truth)
    assert names["many"].middle.shape == (1000,)


@pytest.mark.slow
def test_the_guides_program_is_fitted_and_its_export_is_called_from_c(tmp_path):
    (tmp_path / "nirom.yaml").write_text(blocks("guides/programs.md", "yaml")[0])
    (tmp_path / "rod.py").write_text(blocks("guides/programs.md", "python")[0])
    (tmp_path / "main.c").write_text(blocks("guides/export.md", "c")[0].replace("2.25", "0.5"))
    for words in (["check"], ["fit"], ["export", "rom.nc"]):
        called(*words, cwd=tmp_path)
    subprocess.run(["cc", "-std=c99", "main.c", "rom.c", "-lm"], cwd=tmp_path, check=True)
    name, value = subprocess.check_output([tmp_path / "a.out"], text=True).split(" = ")
    exact = np.exp(-0.05 * np.pi**2) - 0.5 * np.exp(-9 * 0.05 * np.pi**2)
    assert name == "middle" and float(value) == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_the_guide_to_answers_verifies_each(names_after):
    names = names_after("guides/answers.md")
    assert all(names[own].verified for own in ("risk", "best", "found")) and names["best"].base <= 25
    np.testing.assert_allclose(names["found"]["mean"], [2, 50], rtol=2e-3)


@pytest.mark.slow
def test_the_guide_to_records_predicts_the_rest_of_one_and_a_new_swing(names_after):
    names = names_after("guides/records.md")
    assert np.std(names["run"].state.values[:, 0] - names["position"][5100:]) < 0.0055
    exact = names["solve_ivp"](names["swing"], (0, 6), [0.9, -0.7], t_eval=names["times"], rtol=1e-9)
    np.testing.assert_allclose(names["swung"].state, exact.y.T, atol=2e-3)


def test_the_guide_to_accuracy_gives_a_peak_within_its_interval(names_after):
    run = names_after("guides/accuracy.md")["run"]
    assert abs(run.peak - 307) < 0.01 and run.peak_upper - run.peak_lower < 0.02 and run.trusted
