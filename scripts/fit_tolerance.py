"""The model that `nirom.fit` finds for the problem's tolerance, from all of it or from its runs alone."""

from nirom.io import storage
from nirom.study.accuracy import fit_ours, runs_only
from nirom.study.job import running
from nirom.surrogate import contents_of

with running(snakemake) as job:
    problem = runs_only(job.problem) if job.params.runs_only else job.problem
    options = {"tolerance": job.params.tolerance, "method": job.params.method}
    rom = fit_ours(problem, job.params.problem, job.params.seed, **options)
    print(rom)
    storage.write(contents_of(rom), job.output[0], job.provenance())
