# A page for each round, with its change since the last; then the index and the all-round tables.
#
# A round's page depends on no later round, so a new round leaves earlier pages as they are.


rule report_round:
    input:
        task_inputs("report"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="report"),
    log:
        survey.pattern(TASK_LOG, step="report"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="report")
    conda:
        environment
    resources:
        mem_mb=growing(1000, per_file=10),
        runtime=growing(15, per_file=0.1),
    params:
        pipeline=pipeline,
    message:
        "Reporting round {wildcards.name}"
    shell:
        "{params.pipeline} report {input.task:q} {output.task_outputs:q} >{log:q} 2>&1"


rule report_series:
    input:
        task_inputs("series"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="series"),
    log:
        survey.pattern(TASK_LOG, step="series"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="series")
    conda:
        environment
    resources:
        mem_mb=growing(1000, per_file=10),
        runtime=growing(15, per_file=0.1),
    params:
        pipeline=pipeline,
    message:
        "Reporting the series"
    shell:
        "{params.pipeline} series {input.task:q} {output.task_outputs:q} >{log:q} 2>&1"
