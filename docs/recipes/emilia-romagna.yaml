survey: {title: West Nile virus in mosquitoes of Emilia-Romagna}
input:
  columns: {round: year, trap: trap_code, result: WNV.test}
strata: [trap]
assays:
  pcr: {sensitivity: 1, specificity: 1}
bias: {specificity: [0.999, 1]}
report: {unit: per_1000}
