survey: {title: High cholesterol in NHANES 2009–2010}
input:
  columns: {result: HI_CHOL, weight: WTMEC2YR, cluster: SDMVPSU}
  constants: {pool_size: 1}
strata: [agecat]
sampling: {strata: [SDMVSTRA]}
assays:
  test: {sensitivity: 1, specificity: 1}
estimate: {interval: korn-graubard}
