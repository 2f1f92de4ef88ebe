"""The online times of all models of one problem."""

from pathlib import Path

from nirom.study.job import by_scheme, read, read_all, running
from nirom.study.offline import as_basis
from nirom.study.timing import time_models
from nirom.study.twins import twin_of
from nirom.surrogate import load

with running(snakemake) as job:
    problem, basis = job.build_problem(reuse=False), as_basis(read(job.input.basis))
    twin = twin_of(job.params.problem.get("factory", ""), problem)
    models = {Path(path).stem: load(path) for path in job.input.models}
    runs = by_scheme(job.input.references), models, read_all(job.input.trajectories)
    job.write(time_models(problem, twin, basis, *runs, job.params.repeats))
