# A page for each round, with its change since the last; then the index and the all-round tables.
#
# A round's page depends on no later round, so a new round leaves earlier pages as they are.
# A run with little to do leaves its rounds to report_series, and so starts Python only once.


rule report_round:
    input:
        job_inputs("report"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="report"),
    log:
        survey.pattern(TASK_LOG, step="report"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="report")
    conda:
        environment
    resources:
        mem_mb=growing("report", 1500, per_mb=500),
        runtime=growing("report", 15, per_mb=10),
    params:
        pipeline=pipeline,
        description=description("report"),
    message:
        "{params.description}"
    shell:
        "{params.pipeline} report {input.job:q} {output.task_outputs:q} >{log:q} 2>&1"


rule report_series:
    input:
        job_inputs("series"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="series"),
    log:
        survey.pattern(TASK_LOG, step="series"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="series")
    conda:
        environment
    resources:
        mem_mb=growing("series", 1500, per_round=2),
        runtime=growing("series", 15, per_round=0.02),
    params:
        pipeline=pipeline,
        description=description("series"),
    message:
        "{params.description}"
    shell:
        "{params.pipeline} series {input.job:q} {output.task_outputs:q} >{log:q} 2>&1"
