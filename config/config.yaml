# The example survey. Its data are simulated: see data/README.md.
# Paths are relative to the survey folder. Every key is described in docs/config.md.

survey:
  title: Provincial serosurvey
  outcome: IgG antibodies
  simulated: true  # labels every report; delete this line for real data

# Each combination of these columns gets its own estimate.
strata: [region, age_group]

# The strata columns and a count. It weights the overall estimate and the margins.
population: {file: data/population.csv, count: count}

# These lab files use seropool's own headers and result words. For other files:
# input:
#   columns: {result: igg_cat}          # our name: the lab's header
#   results: {negative: [borderline]}   # added to the built-in words

assays:
  # Validation counts (correct/tested) carry their uncertainty into every interval.
  # A number such as 0.94 would be taken as known.
  elisa: {sensitivity: 188/200, specificity: 795/800}

# Where the true field accuracy may lie. The bias bounds are the extremes over these ranges.
bias: {sensitivity: [0.85, 0.97], specificity: [0.98, 0.998]}

# Each level of these columns is compared with the one named. The report gains a trend too.
compare: {region: Capital, age_group: 18-64}

# What the next round may spend, in any currency, and the largest pool the labs have validated.
# The compromise keeps enough pools in the small strata for their own estimates.
design: {budget: 50000, cost_per_test: 18, cost_per_specimen: 4, max_pool_size: 12, split: compromise}

# A map of the areas in one strata column, from a GeoJSON file whose `property` names them.
report:
  map: {file: data/regions.geojson, stratum: region, property: name}

# Model-based estimates beside the direct ones. Needs seropool's `multilevel` extra.
# multilevel: {factors: [region, age_group], prior_prevalence: 0.04}
