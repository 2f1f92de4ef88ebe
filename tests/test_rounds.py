"""The study: fits whose runs are jobs, and the stage `gallery`."""

import pytest
import xarray as xr
import yaml
from closed_forms import COOLING, runs_only
from studies import SMALL, snakemake
from support import ROOT, assert_same_model

import nirom

pytestmark = pytest.mark.slow


def test_each_run_is_a_job_and_the_gallery_has_its_row(thorough, tmp_path):
    """`make test` takes one problem, whose box holds only four points."""
    ranges = COOLING if thorough else {"k": (0.03, 0.03), "third": (0, 3, "integer")}
    rod = {"factory": f"{ROOT}/tests/closed_forms.py:runs_only", "stages": ["gallery"], "run_jobs": True}
    problems = {
        "rod": rod | {"title": "<rod> $", "arguments": {"parameters": ranges}},
        "hump": {"factory": "nirom.study.gallery:hump", "stages": ["gallery"]},
    }
    config = {"run": list(problems) if thorough else ["rod"], "tolerance": 1e-2, "problems": problems}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config))
    configs, results = (SMALL, tmp_path / "mine.yaml"), tmp_path / "results"
    log = snakemake(tmp_path, "--cores", "2", configs=configs)
    rom = nirom.load(results / "rod/models/auto.nc")
    assert_same_model(rom, nirom.fit(runs_only(parameters=ranges), 1e-2))
    assert log.count("(Rule: fit_run)") == rom.info["reused_runs"] == rom.info["full_runs"]
    assert "Nothing to be done" in snakemake(tmp_path, "--cores", "2", configs=configs)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "<td>&lt;rod&gt; $</td>" in page and page.count("<img") == 1
    assert not thorough or xr.load_dataset(results / "hump/speed_up.nc").solver.startswith("RK")
