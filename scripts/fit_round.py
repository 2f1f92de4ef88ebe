"""One round of a fit whose full runs are jobs."""

from pathlib import Path

from nirom.study.accuracy import fitting
from nirom.study.job import running
from nirom.study.rounds import one_round

with running(snakemake) as job:
    one_round(fitting(job.problem, job.params), Path(job.output[0]))
