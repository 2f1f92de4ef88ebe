"""One question, put to the fitted model and checked on the solver."""

from nirom.configuration.paths import is_stored
from nirom.configuration.questions import ask
from nirom.study.job import running
from nirom.surrogate import load

with running(snakemake) as job:
    question, checking = job.params.question, {"seed": job.params.seed}
    if question.get("verify", True) and not is_stored(job.params.problem):
        checking["problem"] = job.problem
    job.write(ask(job.wildcards.question, load(job.input.model), question, **checking))
