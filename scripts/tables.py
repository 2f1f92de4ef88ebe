"""The paper's tables, with ours beside them."""

from nirom.io.writing import write_text
from nirom.study.job import read, running
from nirom.study.summary import as_table, write_table
from nirom.study.tables import comparison, complexity, paper_tables

with running(snakemake) as job:
    summary = as_table(read(job.input.summary))
    write_table(comparison(summary), job.output.comparison)
    write_table(complexity(summary), job.output.complexity)
    write_text(
        "\n".join(table.markdown() for table in paper_tables(summary, job.params.titles)), job.output.markdown
    )
