# Estimate a round's prevalence, bound its bias and recommend the next round's pool sizes.
#
# One job does all three, because starting Python costs more than any of them usually does.


rule estimate_round:
    input:
        task_inputs("estimate"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="estimate"),
    log:
        survey.pattern(TASK_LOG, step="estimate"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="estimate")
    conda:
        environment
    resources:
        mem_mb=growing(1500, per_mb=500),
        runtime=growing(15, per_mb=10),
    params:
        pipeline=pipeline,
    message:
        "Estimating round {wildcards.name}"
    shell:
        "{params.pipeline} estimate {input.task:q} {output.task_outputs:q} >{log:q} 2>&1"
