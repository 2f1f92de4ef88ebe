"""One full run of such a fit."""

from pathlib import Path

from nirom.io.writing import write_text
from nirom.study.accuracy import seen_by
from nirom.study.job import running
from nirom.study.rounds import one_run

with running(snakemake) as job:
    order, problem = (
        Path(job.input.round, f"{job.wildcards.order}.json"),
        seen_by(job.problem, job.wildcards.fit),
    )
    write_text(one_run(problem, order, Path(job.params.store)), job.output[0])
