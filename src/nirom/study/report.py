"""The report: one HTML page that holds its own pictures."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nirom._util.resources import workflow_folder
from nirom.analysis.summary import table_of
from nirom.study import tables
from nirom.study.advice import advise
from nirom.study.job import read, read_all
from nirom.study.summary import as_table


def page(
    files: Mapping[str, Any],
    config: Mapping[str, Any],
    titles: Mapping[str, str],
    provenance: Mapping[str, str],
) -> str:
    """`files` has `summary`, `figures` and, for each problem that has the stage, `<stage>_<problem>`."""
    summary = as_table(read(files["summary"]))
    figures = {
        (Path(path).parent.name, Path(path).stem): _figure(path)
        for path in files["figures"]
        if path.endswith(".png")
    }
    problems = []
    for name, title in titles.items():
        section: dict[str, Any] = {"name": name, "title": title, "advice": None, "tables": [], "details": []}
        section["figures"] = {kind: figure for (owner, kind), figure in figures.items() if owner == name}
        if f"sweeps_{name}" in files:
            rows = summary[summary.problem == name]
            designs = {Path(path).stem: read(path) for path in _listed(files[f"designs_{name}"])}
            section["advice"], section["tables"] = advise(rows, title), tables.paper_tables(rows, titles)
            section["details"] = [
                tables.settings_table(read_all(_listed(files[f"sweeps_{name}"]))),
                tables.design_table(designs),
                tables.bound_table(read(files[f"bound_{name}"])),
            ]
        problems.append(section)
    fits = [
        (title + note, read(files[f"{stage}_{name}"]))
        for name, title in titles.items()
        for stage, note in (("tolerance", ""), ("from_runs", ", runs only"))
        if f"{stage}_{name}" in files
    ]
    shown = [(title, name) for name, title in titles.items() if f"speed_{name}" in files]
    gallery = [(title, read(files[f"errors_{name}"]), read(files[f"speed_{name}"])) for title, name in shown]
    environment = Environment(
        loader=FileSystemLoader(workflow_folder() / "workflow/report"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    return environment.get_template("page.html.jinja").render(
        problems=problems,
        answers=[
            _answer(path, figure, titles)
            for path, figure in zip(
                *(_listed(files.get(key, [])) for key in ("answers", "answer_figures")), strict=True
            )
        ],
        fits=tables.tolerance_table(fits) if fits else None,
        gallery=gallery and {"table": tables.gallery_table(gallery), **_figure(_listed(files["gallery"])[0])},
        config=config,
        config_text=yaml.safe_dump(
            dict(config), default_flow_style=None, sort_keys=False, allow_unicode=True
        ),
        labels=tables.LABELS,
        runs=len(summary),
        versions=json.loads(provenance["versions"]),
    )


def _answer(path: str, figure: str, titles: Mapping[str, str]) -> dict[str, Any]:
    answer, title = read(path), titles[Path(path).parents[1].name]
    header, *rows = table_of(answer)
    return {
        "table": tables.Table(f"{title}: {answer.attrs['kind']}", header, rows),
        "verdict": answer.attrs["verdict"],
        "data": base64.b64encode(Path(figure).read_bytes()).decode(),
    }


def _listed(paths: str | Sequence[str]) -> Sequence[str]:
    return [paths] if isinstance(paths, str) else paths


def _figure(path: str) -> dict[str, str]:
    """The caption is the one that `snakemake --report` shows."""
    caption = (workflow_folder() / "workflow/report" / f"{Path(path).stem}.rst").read_text(encoding="utf-8")
    return {"data": base64.b64encode(Path(path).read_bytes()).decode(), "caption": " ".join(caption.split())}
