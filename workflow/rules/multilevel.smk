# Multilevel regression and poststratification, planned only if the config has `multilevel`.


rule fit_multilevel:
    input:
        job_inputs("multilevel"),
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
        mem_mb=growing("multilevel", 3000, per_mb=2000),
        runtime=growing("multilevel", 60, per_mb=120),
    params:
        pipeline=pipeline,
        description=description("multilevel"),
    message:
        "{params.description}"
    shell:
        "{params.pipeline} multilevel {input.job:q} {output.task_outputs:q} >{log:q} 2>&1"
