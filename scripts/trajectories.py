"""One model's runs at the test parameter, by each integrator."""

from nirom.io import storage
from nirom.study.job import by_scheme, running
from nirom.study.trajectories import surrogate_trajectories

with running(snakemake) as job:
    runs = by_scheme(job.input.references), by_scheme(job.input.galerkins)
    job.write(surrogate_trajectories(job.wildcards.model, storage.read(job.input.model), *runs))
