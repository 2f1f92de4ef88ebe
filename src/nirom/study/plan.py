"""From a merged config to what the workflow has to run, checked before any job starts."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nirom.configuration.building import build
from nirom.configuration.checking import ACCURACY_KEYS, at, checked
from nirom.configuration.paths import files_of, folder_of, is_stored, located, noting_reads, snapshot_entries
from nirom.configuration.reading import QUESTIONS, read_config
from nirom.errors import InputError, unknown
from nirom.io.case import Case as Folder
from nirom.io.dependencies import digest_of
from nirom.models.basis import require_modes
from nirom.parameters import Box
from nirom.policy import DESIGN
from nirom.regression.registry import REGRESSORS

SCHEMES = ("rk4", "backward_euler")
BUILT_IN = ("burgers", "heat2d", "euler")
DEFAULTS = {"stages": ["paper", "accuracy"], "square": False, "resources": {}}
DEFAULT_STEPS = {"rk4": 800, "backward_euler": 800}
DEFAULT_MODE_COUNTS = (2, 4, 8, 12)
ASSUMED_UNKNOWNS = 10_000  # where only a run would tell, as none is made while planning
RUNS_PER_JOB = 20  # at unseen parameters, where a run is quick
# The keys of a problem that say how to study it, and not what it is.
_STUDY_KEYS = (
    *("title", "square", "stages", "test", "modes", "steps", "mode_counts", "models", *ACCURACY_KEYS),
    *("unknowns", "run_seconds", "resources", "run_jobs", *QUESTIONS),
)
_TRANSIENT_KEYS = ("square", "test", "modes", "steps", "mode_counts", "models")


@dataclass(frozen=True)
class Case:
    """One problem of the study.

    Attributes:
        spec: what `configuration.building.build` needs, and nothing else.
        options: how to study it, with defaults filled in.
        files: the user's files behind it.
        corners: how many full runs make the basis.
        unseen: for each job of runs at unseen parameters, the first and the end of its share.
        unknowns, run_seconds: its size and cost, for the resources of its jobs.
        runs_by_itself: whether there is a simulator, and it needs no inputs, and gives any times on one mesh.
        steady: whether the problem has no time.
    """

    spec: dict[str, Any]
    options: dict[str, Any]
    files: list[str]
    corners: int
    unseen: list[tuple[int, int]]
    unknowns: int
    run_seconds: float
    runs_by_itself: bool
    steady: bool

    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        """The arguments of each analysis that the config asks for, with their files as paths."""
        return {
            kind: located(self.options[kind], folder_of(self.spec))
            for kind in QUESTIONS
            if kind in self.options
        }

    @cached_property
    def store_key(self) -> str | None:
        """A digest of the simulator. Ours are too quick to be worth a store, unless `run_jobs` is set."""
        ours = self.spec.get("factory", "").startswith("nirom.") and not self.options.get("run_jobs")
        if ours or is_stored(self.spec):
            return None
        stated = json.dumps(
            {k: v for k, v in self.spec.items() if k not in ("folder", "snapshots")}, sort_keys=True
        )
        return hashlib.sha256(stated.encode() + digest_of(list(map(Path, self.files)))).hexdigest()[:12]


@dataclass(frozen=True)
class Plan:
    config: dict[str, Any]
    cases: dict[str, Case]

    def problems(self, stage: str) -> list[str]:
        return [name for name, case in self.cases.items() if stage in case.options["stages"]]

    @property
    def runnable(self) -> list[str]:
        """The transient problems whose simulator runs by itself, with more than a row in the gallery."""
        shown = {*self.problems("paper"), *self.problems("accuracy")}
        return [
            name
            for name, case in self.cases.items()
            if name in shown and case.runs_by_itself and not case.steady
        ]

    def choices(self, problem: str, model: str) -> dict[str, Any]:
        """The settings to sweep or pin: the problem's own over the common ones."""
        own = self.cases[problem].options.get("models", {})
        return {**self.config["models"].get(model, {}), **own.get(model, {})}


def make_plan(merged: Mapping[str, Any], overlays: Sequence[Any] = ()) -> Plan:
    """`overlays` are the config files laid over the defaults: a problem's paths are relative to its own."""
    config = checked(merged)
    for overlay in overlays:
        for name, spec in (read_config(overlay).get("problems") or {}).items():
            config["problems"][name] |= {key: spec[key] for key in ("folder", "runs_folder") if key in spec}
    own = [name for name in config["problems"] if name not in BUILT_IN]
    names = config.get("run") or own or list(config["problems"])
    with at("run"):
        for name in names:
            if name not in config["problems"]:
                raise unknown("problem", name, config["problems"])
    with at("accuracy.recipes"):
        for model in config["accuracy"]["recipes"]:
            if model not in REGRESSORS:
                raise unknown("model", model, REGRESSORS)
    with at("verification_steps"):
        steps = config["verification_steps"]
        if any(fine != 2 * coarse for coarse, fine in zip(steps, steps[1:], strict=False)):
            raise InputError(f"each count must be twice the one before, got {steps}.")
    cases = {}
    for name in names:
        with at(f"problems.{name}"):
            cases[name] = _case(name, config)
    return Plan(config, cases)


def _case(name: str, config: Mapping[str, Any]) -> Case:
    entry = config["problems"][name]
    spec = {key: value for key, value in entry.items() if key not in _STUDY_KEYS}
    with noting_reads() as opened:
        if "command" in spec:
            box = Box.from_ranges(spec["parameters"]) if spec.get("parameters") else Box.empty()
            driven, steady = bool(spec.get("inputs")), spec.get("steady", False)
            dof, runs_only = 0, steady or spec.get("provides") == "solve"
        else:
            problem = build(spec, Path(config["results"], "calls", name))
            box, dof, runs_only = problem.box, problem.dof if problem.sized else 0, problem.runs_only
            driven, steady = bool(problem.inputs), problem.steady
    in_own_form = "command" not in spec and (problem.tells_times or problem.packing.moves)
    own_files = problem.solve.files() if "command" not in spec and isinstance(problem.solve, Folder) else []
    unknowns = dof or entry.get("unknowns", ASSUMED_UNKNOWNS)
    if driven and (others := set(entry.get("stages", ())) - {"accuracy"}):
        raise InputError(f"the stage `{min(others)}` is for problems without inputs. Leave it out.")
    if steady and "paper" in entry.get("stages", ()):
        raise InputError("the stage `paper` integrates in time, and this problem is steady. Leave it out.")
    if steady and (unused := [key for key in _TRANSIENT_KEYS if key in entry]):
        raise InputError(
            f"{unused[0]} is for the study of a problem with time, and this one is steady. Leave it out."
        )
    if runs_only and "paper" in entry.get("stages", ()):
        raise InputError(
            "the stage `paper` needs a velocity or a step, and here are only runs. Leave it out."
        )
    if in_own_form and not steady and "gallery" in entry.get("stages", ()):
        raise InputError("the stage `gallery` asks for its own times, and a case chooses them. Leave it out.")
    if is_stored(spec) and "gallery" in entry.get("stages", ()):
        raise InputError("the stage `gallery` times a simulator, and here is none. Leave it out.")
    options = {
        **DEFAULTS,
        **({"stages": ["accuracy"]} if runs_only or driven else {}),
        "title": name,
        "modes": min(6, unknowns),
        "accuracy": {key: value for key, value in {**config, **entry}.items() if key in ACCURACY_KEYS},
        "mode_counts": sorted({min(count, unknowns) for count in DEFAULT_MODE_COUNTS}),
        **{key: value for key, value in entry.items() if key in _STUDY_KEYS},
        "steps": DEFAULT_STEPS | entry.get("steps", {}),
        "test": box.for_simulator(entry.get("test", box.from_unit(np.full(box.axes, 0.6)))).tolist(),
    }
    require_modes(max(options["modes"], *options["mode_counts"]), unknowns)
    if options["square"] and round(unknowns**0.5) ** 2 != unknowns and dof:
        raise InputError(f"square is set, but {unknowns} unknowns do not fill a square grid.")
    total = 0 if is_stored(spec) else config["accuracy"]["parameters"]
    run_seconds = entry.get("run_seconds", max(0.5, (unknowns / 5000) ** 1.5))
    share = 1 if "command" in spec or in_own_form or run_seconds > 10 else RUNS_PER_JOB
    return Case(
        spec=spec,
        options=options,
        files=[str(file) for file in dict.fromkeys([*files_of(spec, opened), *own_files])],
        corners=len(snapshot_entries(spec) or ()) or min(2**box.axes, DESIGN.most_corners),
        unseen=[(first, min(first + share, total)) for first in range(0, total, share)],
        unknowns=unknowns,
        run_seconds=run_seconds,
        runs_by_itself=not (driven or is_stored(spec) or in_own_form),
        steady=steady,
    )
