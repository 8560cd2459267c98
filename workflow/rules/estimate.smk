# Estimate a round's prevalence, bound its bias and recommend the next round's pool sizes.
#
# One job does all three, because starting Python costs more than any of them usually does. For the
# same reason it takes several small rounds: see seropool/pipeline/jobs/grouping.py.


rule estimate_round:
    input:
        job_inputs("estimate"),
    output:
        task_outputs=survey.pattern(TASK_OUTPUTS, step="estimate"),
    log:
        survey.pattern(TASK_LOG, step="estimate"),
    benchmark:
        survey.pattern(TASK_BENCHMARK, step="estimate")
    conda:
        environment
    resources:
        mem_mb=growing("estimate", 1500, per_mb=500),
        runtime=growing("estimate", 15, per_mb=10),
    params:
        pipeline=pipeline,
        description=description("estimate"),
    message:
        "{params.description}"
    shell:
        "{params.pipeline} estimate {input.job:q} {output.task_outputs:q} >{log:q} 2>&1"
