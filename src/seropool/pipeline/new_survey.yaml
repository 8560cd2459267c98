## The settings of this survey. Paths are relative to the survey folder. To use a commented
## setting, remove its "# ". Every key is described in seropool's docs/config.md.

survey:
  title: Pooled-testing survey

## Required: the accuracy of one test. For a test that you take as perfect, write 1 and 1.
## A number is taken as known. Validation counts (correct/tested) carry their uncertainty.
# assays:
#   elisa: {sensitivity: 154/181, specificity: 0.979}

## The columns whose combinations get an estimate each.
# strata: [province, age_group]

## A table of the strata columns and a count. It weights the overall estimate.
# population: {file: data/population.csv, count: count}

## The columns within which clusters were drawn, or numbered.
# sampling: {strata: [province]}

## Lab files go in data/inbox. They need no settings if their columns are one of
##   a row a test:     pool_size, result   (and for retests pool_id, parent_id)
##   a row a specimen: pool_id, pool_result   (and result, the specimen's own retest)
##   counts:           pool_size, pools, positive_pools
## with any of round, the strata, assay, cluster, weight, date and lab.
## `seropool check FILE` tries a file against these settings, and stores nothing.
# input:
#   columns: {round: collection_round, result: igg_cat}  # our name: the lab's header
#   constants: {pool_size: 1}                            # for columns that the files lack
#   results: {negative: [borderline]}                    # added to the built-in words
#   keep: {target: [WNV]}                                # only rows with these values
#   from_path: "{round}/{lab}-*.csv"                     # values in folder and file names
#   on_invalid: stop                                     # or skip_file, skip_rows

## Several antigens or pathogens. Each one's settings lie over the others in this file.
# targets:
#   measles: {input: {columns: {result: measles_igg}, cutoff: {positive: ">= 200"}}}
#   rubella: {input: {columns: {result: rubella_igg}, cutoff: {positive: ">= 10"}}}

## Where the true field accuracy may lie. The bias bounds are the extremes over these ranges.
# bias: {sensitivity: [0.80, 0.95], specificity: [0.96, 0.995]}

## The estimator, the interval and its level.
# estimate: {method: auto, interval: auto, level: 0.95}

## Differences and ratios against these reference levels, and the trend across rounds.
# compare: {age_group: 18-39}

## Odds ratios of a positive specimen, each with the other terms held fixed.
# regression: {terms: [age_group, sex]}

## Whether prevalence has been shown to lie below, or above, a proportion.
# threshold: {below: 0.001, sides: 1}

## What the next round may spend. Without a budget, the plan uses what this round used.
# design: {budget: 8160, cost_per_test: 72, cost_per_specimen: 4, max_pool_size: 20}

## Model-based estimates beside the direct ones. Needs seropool's `multilevel` extra.
# multilevel: {factors: [province, age_group], prior_prevalence: 0.02}

## Hide small counts in everything under reports/.
# report: {suppress_below: 5}
