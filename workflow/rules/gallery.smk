# The stage `gallery`: each fit to a tolerance against its problem's own solver.


# Like `timing`, it claims every core.
rule speed_up:
    input:
        model=OUR_MODEL,
        unseen=unseen_files,
        simulator=simulator,
    output:
        SPEED_UP,
    log:
        log_file("{problem}/speed_up"),
    conda:
        ENVIRONMENT
    threads: timing_threads
    resources:
        **simulating(memory(600, runs=6), minutes(30, runs=100)),
    params:
        problem=spec,
        repeats=SETTINGS["timing"]["repeats"],
        code=code("speed_up"),
    script:
        "../../scripts/speed_up.py"


rule gallery:
    input:
        errors=expand(TOLERANCE, problem=GALLERY),
        speeds=expand(SPEED_UP, problem=GALLERY),
    output:
        GALLERY_FILES,
    log:
        log_file("gallery"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=minutes(10),
    params:
        titles=[TITLES[name] for name in GALLERY],
        code=code("gallery"),
    script:
        "../../scripts/gallery.py"
