"""The errors of all methods at one number of modes."""

from nirom.study.accuracy import by_modes
from nirom.study.job import running
from nirom.study.offline import open_runs

with running(snakemake) as job:
    runs, modes = (open_runs(job.input.corners), job.input.unseen), int(job.wildcards.modes)
    job.write(by_modes(job.problem, job.params.problem, *runs, modes, job.params.options, job.params.seed))
