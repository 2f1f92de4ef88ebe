"""The paper's error bound, estimated."""

from pathlib import Path

from nirom.io import storage
from nirom.study.bound import error_bound
from nirom.study.job import read, read_all, running
from nirom.study.offline import as_basis, as_samples

with running(snakemake) as job:
    basis, validation = as_basis(read(job.input.basis)), as_samples(read(job.input.validation))
    models = {Path(path).stem: storage.read(path) for path in job.input.models}
    reference, trajectories = read(job.input.reference), read_all(job.input.trajectories)
    job.write(error_bound(job.problem, basis, reference, validation, models, trajectories, job.rng("bound")))
