"""The report, as one HTML page."""

from nirom.io.writing import write_text
from nirom.study.job import running
from nirom.study.report import page

with running(snakemake) as job:
    write_text(
        page(dict(job.input.items()), job.params.config, job.params.titles, job.provenance()), job.output[0]
    )
