survey: {title: SARS-CoV-2 in pooled swabs at KEMRI}
input:
  columns: {pool_id: poolnumber, pool_result: pool_ct, result: expand_ct, pools: null}
  cutoffs:
    pool_result: {positive: "< 45"}
    result: {positive: "<= 37"}
assays:
  pcr: {sensitivity: 0.95, specificity: 0.99}
