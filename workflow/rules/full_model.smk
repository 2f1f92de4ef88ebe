# Runs of the full model.


rule verify_steps:
    input:
        simulator=simulator,
    output:
        VERIFICATION,
    log:
        log_file("{problem}/verify_steps_{scheme}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=1), minutes(5, runs=20)),
    params:
        problem=spec,
        test=option("test"),
        counts=SETTINGS["verification_steps"],
        code=code("verify_steps"),
    script:
        "../../scripts/verify_steps.py"


rule corner_run:
    input:
        simulator=simulator,
    output:
        CORNER,
    log:
        log_file("{problem}/corner_run_{index}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=3), minutes(5, runs=2)),
    params:
        problem=spec,
        steps=scheme_steps,
        seed=SEED,
        code=code("corner_run"),
    script:
        "../../scripts/corner_run.py"


rule reference_run:
    input:
        simulator=simulator,
    output:
        REFERENCE,
    log:
        log_file("{problem}/reference_run_{scheme}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=3), minutes(5, runs=2)),
    params:
        problem=spec,
        test=option("test"),
        steps=scheme_steps,
        code=code("reference_run"),
    script:
        "../../scripts/reference_run.py"


rule unseen_runs:
    input:
        simulator=simulator,
    output:
        UNSEEN,
    log:
        log_file("{problem}/unseen_runs_{index}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=12), minutes(5, runs=20)),
    params:
        problem=spec,
        total=SETTINGS["accuracy"]["parameters"],
        share=unseen_share,
        seed=SEED,
        code=code("unseen_runs"),
    script:
        "../../scripts/unseen_runs.py"
