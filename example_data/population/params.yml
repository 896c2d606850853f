# Written by genpred simulate. The truth is in true_breeding_values.tsv and true_variances.yml.
engine: sssnp
data: {file: records.csv, id: animal}
pedigree: pedigree.csv
genotypes: animals.bed
model:
  traits: [trait1, trait2]
  fixed:
    - class: [herd, year]
  polygenic: 0.1
variances: true_variances.yml
