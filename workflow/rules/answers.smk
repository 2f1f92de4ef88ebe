# The questions that a problem's config puts to its fit to a tolerance.


rule answer:
    input:
        model=OUR_MODEL,
        tables=question_files,
        simulator=simulator,
    output:
        ANSWER,
    log:
        log_file("{problem}/answer_{question}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **simulating(memory(900, runs=3), minutes(20, runs=40)),
    params:
        problem=spec,
        question=question_of,
        seed=SEED,
        code=code("answer"),
    script:
        "../../scripts/answer.py"


rule answer_figure:
    input:
        ANSWER,
    output:
        ANSWER_FIGURES,
    log:
        log_file("{problem}/answer_figure_{question}"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=minutes(10),
    params:
        code=code("answer_figure"),
    script:
        "../../scripts/answer_figure.py"
