# Copy what changed to results/ and reports/, and remove what is no longer made.
#
# Published files are not this job's outputs, which Snakemake would delete before it starts. Until
# every other job has succeeded, readers keep the earlier results.


rule publish:
    input:
        plan=survey.pattern(PLAN),
        jobs=planned_jobs,
    output:
        published=survey.pattern(PUBLISHED),
    log:
        survey.pattern(RUN_LOG, step="publish"),
    benchmark:
        survey.pattern(RUN_BENCHMARK, step="publish")
    localrule: True
    conda:
        environment
    resources:
        mem_mb=500,
    params:
        pipeline=pipeline,
    message:
        "Publishing"
    shell:
        "{params.pipeline} publish {input.plan:q} {output.published:q} >{log:q} 2>&1"


rule offer_table:
    """Lets results/prevalence.csv and its like be a target, or the input of another workflow."""
    input:
        published,
    output:
        table=update(survey.pattern("results/{table}.csv")),
    log:
        survey.pattern("logs/offer_table/{table}.log"),
    benchmark:
        survey.pattern("logs/benchmarks/offer_table/{table}.tsv")
    wildcard_constraints:
        table="prevalence|design|change|multilevel",
    localrule: True
    conda:
        environment
    shell:
        "ls {output.table:q} >{log:q} 2>&1"
