# Multilevel regression and poststratification, planned only if the config has `multilevel`.


rule fit_multilevel:
    input:
        task_inputs("multilevel"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="multilevel"),
    log:
        survey.pattern(TASK_LOG, step="multilevel"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="multilevel")
    conda:
        environment
    threads: 4
    resources:
        mem_mb=growing(3000, per_mb=2000),
        runtime=growing(60, per_mb=120),
    params:
        pipeline=pipeline,
    message:
        "Fitting the multilevel model to round {wildcards.name}"
    shell:
        "{params.pipeline} multilevel {input.task:q} {output.task_outputs:q} >{log:q} 2>&1"
