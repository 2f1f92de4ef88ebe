"""The errors of the fit to a tolerance at the unseen parameters, by each integrator."""

from nirom.study.accuracy import by_integrator
from nirom.study.job import read, running
from nirom.surrogate import load

with running(snakemake) as job:
    rom, trajectories = load(job.input.model), read(job.input.trajectories)
    job.write(by_integrator(job.problem, rom, trajectories, job.input.unseen))
