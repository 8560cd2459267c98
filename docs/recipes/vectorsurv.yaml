survey: {title: West Nile virus in a VectorSurv export}
input:
  columns:
    round: surv_year
    species: species_display_name
    pool_id: id
    pool_size: num_count
    result: test_status_name
  keep: {test_target_acronym: [WNV]}
strata: [species]
assays:
  pcr: {sensitivity: 1, specificity: 1}
report: {unit: per_1000}
