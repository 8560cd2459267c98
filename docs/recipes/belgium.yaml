survey: {title: SARS-CoV-2 antibodies in Belgium}
input:
  columns: {round: collection_round, result: igg_cat}
  constants: {pool_size: 1}
  results: {negative: [LoD, borderline]}
strata: [province, age_cat, sex]
population: {file: data/strataprops_clean.csv, count: count}
assays:
  elisa: {sensitivity: 154/181, specificity: 322/326}
