survey: {title: HIV among pregnant women in Kenya}
input:
  columns: {pool_id: gnum, pool_result: groupres, result: HIV}
assays:
  elisa: {sensitivity: 1, specificity: 1}
