survey: {title: Coronaviruses in Egyptian fruit bats}
input:
  columns: {pool_size: sample_type, result: cov_detected, date: date_collected}
  recode:
    sample_type: {"Faecal pool (x3)": 3, Rectal swab: 1}
  round_from_date: year
assays:
  pcr: {sensitivity: 1, specificity: 1}
