"""The fitted model's speed, against that of the problem's own solver."""

from itertools import islice

from nirom.study.accuracy import read_unseen
from nirom.study.full_runs import size_from
from nirom.study.job import running
from nirom.study.speed_up import JUDGES, speed_up
from nirom.surrogate import load

with running(snakemake) as job:
    truths, problem = list(islice(read_unseen(job.input.unseen), JUDGES)), job.build_problem(reuse=False)
    size_from(problem, job.input.unseen)
    job.write(speed_up(problem, load(job.input.model), truths, job.params.repeats))
