data: d.csv
pedigree: d.csv
genotypes: {file: g.csv, ploidy: 3, min_maf: 0, tuning: none}
model: {traits: [y], polygenic: 0.2}
variances: {genetic: 1, residual: 1}
