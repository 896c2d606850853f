# A single-step evaluation of two traits:  genpred sssnp parfiles/sssnp.yml
# Paths are relative to this file. docs/parameters.md describes every key.

data:
  file: ../example_data/population/records.csv
  id: animal
pedigree: ../example_data/population/pedigree.csv   # animal, sire and dam, in any order of rows
genotypes: ../example_data/population/animals.bed   # without this line, it is the pedigree animal model

model:
  traits: [trait1, trait2]
  fixed:
    - class: [herd, year]   # one level for each herd in each year
  polygenic: 0.1            # the share of the genetic variance that the markers miss

variances:                  # in the order of the traits; or the path of an earlier variances.yml
  genetic: [[0.30, 0.15], [0.15, 0.30]]
  residual: [[0.70, 0.21], [0.21, 0.70]]

validation:                 # for:  genpred validate parfiles/sssnp.yml
  scheme: forward           # how well is the youngest generation predicted from the older ones?
  column: year
  from: 2008
