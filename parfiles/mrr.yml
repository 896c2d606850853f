# A multi-environment trial:  genpred mrr parfiles/mrr.yml
# Paths are relative to this file. docs/parameters.md describes every key.

data:
  file: ../example_data/trial/plots.csv      # one row per plot
  id: line                                   # the column that names the line
genotypes: ../example_data/trial/lines.bed   # or VCF, HapMap, a table of 0, 1 and 2, ...

model:
  traits: [yield]
  environment: trial    # yield in each trial is a response of its own, correlated with the others
  # fixed: [block]      # class effects, each fitted within a response; a mean is always there

# No variances are given, so they are estimated.

validation:             # for:  genpred validate parfiles/mrr.yml
  scheme: individuals   # how well are untested lines predicted?
  folds: 5
