# Written by genpred simulate. The truth is in true_breeding_values.tsv and true_variances.yml.
engine: mrr
data: {file: plots.csv, id: line}
genotypes: lines.bed
model:
  traits: [yield]
  environment: trial
