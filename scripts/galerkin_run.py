"""The Galerkin run at the test parameter."""

from nirom.study.full_runs import galerkin_run
from nirom.study.job import read, running
from nirom.study.offline import as_basis

with running(snakemake) as job:
    basis = as_basis(read(job.input.basis))
    job.write(galerkin_run(job.problem, basis, job.test, job.wildcards.scheme, job.params.steps))
