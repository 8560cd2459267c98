# Copy what changed to results/ and reports/, and remove what is no longer made.
#
# Published files are not this job's outputs, which Snakemake would delete before it starts. Until
# every other job has succeeded, readers keep the earlier results.


rule publish:
    input:
        plan=survey.pattern(PLAN),
        tasks=planned_tasks,
    output:
        published=survey.pattern(PUBLISHED),
    log:
        survey.pattern(RUN_LOG, step="publish"),
    localrule: True
    conda:
        environment
    resources:
        mem_mb=500,
    params:
        job=job("publish"),
    message:
        "Publishing"
    shell:
        "{params.job} {input.plan:q} {output.published:q} >{log:q} 2>&1"


rule offer_table:
    """Lets results/prevalence.csv and its like be a target, or the input of another workflow."""
    input:
        published,
    output:
        table=update(survey.pattern("results/{table}.csv")),
    log:
        survey.pattern("logs/offer_table/{table}.log"),
    wildcard_constraints:
        table="prevalence|design|change|multilevel",
    localrule: True
    conda:
        environment
    shell:
        "ls {output.table:q} >{log:q} 2>&1"
