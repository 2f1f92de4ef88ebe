# A fit whose full runs are jobs: each round orders the runs that the next one needs.


checkpoint fit_round:
    input:
        compiled=COMPILED,
        simulator=simulator,
        runs=runs_before,
    output:
        directory(ROUND),
    log:
        log_file("{problem}/fit_round_{fit}_{round}"),
    priority: 1
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(1200, runs=3), minutes(120, runs=10)),
    params:
        problem=spec,
        accuracy=option("accuracy"),
        seed=SEED,
        method=fit_method,
        fit="{fit}",
        store=store_of(),
        code=code("fit_round"),
    script:
        "../../scripts/fit_round.py"


rule fit_run:
    input:
        round=ROUND,
        simulator=simulator,
    output:
        ROUND_RUN,
    log:
        log_file("{problem}/fit_run_{fit}_{round}_{order}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=2), minutes(5, runs=1)),
    params:
        problem=spec,
        store=store_of(),
        code=code("fit_run"),
    script:
        "../../scripts/fit_run.py"
