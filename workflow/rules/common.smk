# The checked plan, the paths of all outputs, and the helpers that the rules share.

import os
import shutil
import sys
from pathlib import Path

from nirom.errors import NiromError
from nirom._util.resources import PACKAGE
from nirom.configuration.paths import files_of_question
from nirom.configuration.reading import QUESTIONS
from nirom.study.plan import SCHEMES, make_plan
from nirom.study.digests import digest, factory_sources

HOME = Path(workflow.basedir)
ENVIRONMENT = str(HOME / "envs" / "nirom.yaml")

# `script:` does not quote the interpreter, so one under a path with a space is found through PATH.
if " " in sys.executable:
    folder, sys.executable = os.path.split(sys.executable)
    os.environ.update(PATH=os.pathsep.join([folder, os.getenv("PATH", "")]))
if (HOME / "src").is_dir():  # the conda environment holds the dependencies only
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [str(HOME / "src"), os.getenv("PYTHONPATH")])))
# Shared file systems often refuse HDF5's locks, and no file here is read while it is written.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

try:
    PLAN = make_plan(config, workflow.overwrite_configfiles)
except NiromError as error:
    sys.exit(f"nirom: error: {error}")

SETTINGS, CASES = PLAN.config, PLAN.cases
SEED, MODELS = SETTINGS["seed"], SETTINGS["compare"]
PAPER, ACCURACY, GALLERY = map(PLAN.problems, ("paper", "accuracy", "gallery"))
TITLES = {name: case.options["title"] for name, case in CASES.items()}
FITTED = ["auto", "runs"]
TRACED = [*MODELS, "refined", *FITTED]  # the models that are run at the test parameter
REFINED_RUNS = max(SETTINGS["refinement_runs"])
SETS = ["training", "validation"]
RECIPE_OPTIONS = {**SETTINGS["accuracy"], "training": SETTINGS["samples"]["training"]}
# SVR is the slowest, and its time grows with the square of the samples.
SWEEP_SECONDS = 10 + 40 * (1 + SETTINGS["selection"]["folds"]) * (SETTINGS["samples"]["training"] / 1000) ** 2
RESULTS = os.path.normpath(SETTINGS["results"])


def result(path):
    return f"{RESULTS}/{path}"


def log_file(name):
    return result(f"logs/{name}.log")


VERIFICATION = result("{problem}/verification/{scheme}.nc")
CORNER = result("{problem}/corners/{index}.nc")
REFERENCE = result("{problem}/reference/{scheme}.nc")
UNSEEN = result("{problem}/unseen/{index}.nc")
BASIS = result("{problem}/basis.nc")
DESIGN = result("{problem}/designs/{set}.nc")
SAMPLES = result("{problem}/samples/{set}.nc")
GALERKIN = result("{problem}/galerkin/{scheme}.nc")
SWEEP = result("{problem}/sweeps/{model}.nc")
MODEL = result("{problem}/models/{model}.nc")
OUR_MODEL = result("{problem}/models/auto.nc")
RUNS_MODEL = result("{problem}/models/runs.nc")
LEARNING = result("{problem}/learning/{model}.nc")
TRAJECTORIES = result("{problem}/trajectories/{model}.nc")
TIMING = result("{problem}/timing.nc")
BOUND = result("{problem}/bound.nc")
TOLERANCE = result("{problem}/tolerance.nc")
FROM_RUNS = result("{problem}/from_runs.nc")
BY_INTEGRATOR = result("{problem}/integrators.nc")
BY_MODES = result("{problem}/modes/{modes}.nc")
SPEED_UP = result("{problem}/speed_up.nc")
ANSWER = result("{problem}/answers/{question}.nc")
ANSWER_FIGURES = [result(f"{{problem}}/answers/{{question}}.{kind}") for kind in ("png", "pdf")]
GALLERY_FILES = [result(f"gallery.{kind}") for kind in ("png", "pdf", "md")]
COMPILED = result("compiled.txt")
SUMMARY = result("summary.nc")
FIGURE = result("figures/{problem}/{kind}.{format}")


def each(pattern, **values):
    """`pattern` for all `values`, with its other wildcards left open."""
    return expand(pattern, allow_missing=True, **values)


def corner_files(wildcards):
    return each(CORNER, index=range(CASES[wildcards.problem].corners))


def unseen_files(wildcards):
    return each(UNSEEN, index=range(len(CASES[wildcards.problem].unseen)))


def fits_to_a_tolerance(wildcards):
    return expand([TOLERANCE, *[FROM_RUNS] * (wildcards.problem in PAPER)], problem=wildcards.problem)


def question_of(wildcards):
    return CASES[wildcards.problem].questions[wildcards.question]


def question_files(wildcards):
    return files_of_question(question_of(wildcards))


def answer_files(pattern):
    return [
        pattern.format(problem=name, question=kind) for name, own in CASES.items() for kind in own.questions
    ]


def mode_counts(wildcards):
    return each(BY_MODES, modes=sorted(CASES[wildcards.problem].options["mode_counts"]))


ALL_TRAJECTORIES = each(TRAJECTORIES, model=["galerkin", *TRACED])

# For each figure: its category in `snakemake --report`, its data, and the problems that have it.
FIGURES = {
    "verification": ("Full model", each(VERIFICATION, scheme=SCHEMES), PAPER),
    "solution": ("Full model", each(REFERENCE, scheme="rk4"), PLAN.runnable),
    "singular_values": ("Full model", [BASIS], PLAN.runnable),
    "sweeps": ("Regression", each(SWEEP, model=MODELS), PAPER),
    "learning": ("Regression", each(LEARNING, model=[*MODELS, "refined"]), PAPER),
    "bars": ("Regression", each(SWEEP, model=MODELS), PAPER),
    "errors": ("Accuracy and cost", ALL_TRAJECTORIES, PAPER),
    "pareto": ("Accuracy and cost", [SUMMARY], PAPER),
    "modes": ("Accuracy and cost", mode_counts, [name for name in ACCURACY if name in PLAN.runnable]),
    "estimates": (
        "Accuracy and cost",
        fits_to_a_tolerance,
        [name for name in ACCURACY if CASES[name].unseen],
    ),
}


def figure_files(*kinds):
    return [
        file
        for kind in kinds
        for file in expand(FIGURE, problem=FIGURES[kind][2], kind=kind, format=["png", "pdf"])
    ]


def figure_options(wildcards):
    options = CASES[wildcards.problem].options
    return {"name": wildcards.problem, **{key: options[key] for key in ("title", "steps", "square")}}


def by_problem(problems, **patterns):
    """Named inputs `<key>_<problem>`, for a rule that gathers all problems."""
    return {
        f"{key}_{name}": (
            expand(pattern, problem=name) if isinstance(pattern, list) else pattern.format(problem=name)
        )
        for key, pattern in patterns.items()
        for name in problems
    }


def code(script, models=()):
    """A digest of the library files behind a script: as a parameter, it reruns the rule when they change."""
    return digest(HOME / "scripts" / f"{script}.py", tuple(models))


def model_code(script):
    return lambda wildcards: code(script, [wildcards.model])


def simulator(wildcards):
    """The files that define a problem."""
    case = CASES[wildcards.problem]
    return case.files + factory_sources(case.spec.get("factory", ""))


def spec(wildcards):
    return CASES[wildcards.problem].spec


def option(name):
    return lambda wildcards: CASES[wildcards.problem].options[name]


def fit_method(wildcards):
    """Beside the paper's models it is run by each integrator, so there it must be dynamics."""
    return "dynamics" if wildcards.problem in PAPER and wildcards.get("fit") != "runs" else "auto"


def unseen_share(wildcards):
    return CASES[wildcards.problem].unseen[int(wildcards.index)]


def set_size(wildcards):
    return SETTINGS["samples"][wildcards.set]


def model_choices(wildcards):
    return PLAN.choices(wildcards.problem, wildcards.model)


def scheme_steps(wildcards):
    """Of the scheme in the wildcards; the corner runs take backward Euler."""
    return CASES[wildcards.problem].options["steps"][wildcards.get("scheme", "backward_euler")]


def place_results_map():
    target = Path(result("README.md"))
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(HOME / "results" / "README.md", target)
