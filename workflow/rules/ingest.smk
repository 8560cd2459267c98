# Read the inbox, validate it, archive it and store it in DuckDB, then plan the other jobs.
#
# The store is not an output: Snakemake would delete it after a failed job. It has one writer, which
# is transactional, and every later job reads Parquet files exported from it.


checkpoint ingest:
    input:
        request=survey.pattern(REQUEST),
    output:
        plan=survey.pattern(PLAN),
    log:
        survey.pattern(RUN_LOG, step="ingest"),
    benchmark:
        survey.pattern(RUN_BENCHMARK, step="ingest")
    conda:
        environment
    threads: 2
    resources:
        mem_mb=growing_with_deliveries(1000, per_mb=5),
        runtime=growing_with_deliveries(15, per_mb=0.05),
    params:
        pipeline=pipeline,
    message:
        "Reading the inbox"
    shell:
        "{params.pipeline} ingest {input.request:q} {output.plan:q} >{log:q} 2>&1"
