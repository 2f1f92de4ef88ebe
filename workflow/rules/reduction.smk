# The basis, the samples of the reduced velocity, and the Galerkin model.


rule pod:
    input:
        runs=corner_files,
        simulator=simulator,
    output:
        BASIS,
    log:
        log_file("{problem}/pod"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(600, runs=2), minutes(10, runs=4)),
    params:
        problem=spec,
        modes=option("modes"),
        code=code("pod"),
    script:
        "../../scripts/pod.py"


rule design:
    input:
        basis=BASIS,
    output:
        DESIGN,
    log:
        log_file("{problem}/design_{set}"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=minutes(5),
    params:
        points=set_size,
        seed=SEED,
        code=code("design"),
    script:
        "../../scripts/design.py"


rule sample:
    input:
        basis=BASIS,
        design=DESIGN,
        simulator=simulator,
    output:
        SAMPLES,
    log:
        log_file("{problem}/sample_{set}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(700, runs=1), minutes(5, runs=2)),
    params:
        problem=spec,
        code=code("sample"),
    script:
        "../../scripts/sample.py"


rule galerkin_run:
    input:
        basis=BASIS,
        simulator=simulator,
    output:
        GALERKIN,
    log:
        log_file("{problem}/galerkin_run_{scheme}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=1), minutes(5, runs=2)),
    params:
        problem=spec,
        test=option("test"),
        steps=scheme_steps,
        code=code("galerkin_run"),
    script:
        "../../scripts/galerkin_run.py"
