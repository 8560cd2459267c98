survey: {title: Arboviruses in a VectorSurv export}
input:
  columns:
    round: surv_year
    species: species_display_name
    pool_id: id
    pool_size: num_count
    result: test_status_name
targets:
  wnv: {input: {keep: {test_target_acronym: [WNV]}}}
  slev: {input: {keep: {test_target_acronym: [SLEV]}}}
  weev: {input: {keep: {test_target_acronym: [WEEV]}}}
  chikv: {input: {keep: {test_target_acronym: [CHIKV]}}}
  zikv: {input: {keep: {test_target_acronym: [ZIKV]}}}
strata: [species]
assays:
  pcr: {sensitivity: 1, specificity: 1}
report: {unit: per_1000}
