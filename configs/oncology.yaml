# Overall survival, by a log-rank test within strata, with minimum spending and a first look for futility alone.
#   seqinfer analyze configs/oncology.yaml sample_data/oncology.csv
version: 1
name: Stratified oncology trial (simulated data)

design:
  type: group-sequential
  looks: [106, 247, 352]  # deaths; add cutoffs: [DATE, ...] once the looks have dates
  boundary: {family: spend-obrien-fleming, alpha: 0.025, sides: 1, skip_looks: [1]}
  spending_time: minimum  # a look that comes late spends no more than it was planned to
  futility: {family: spend-hwang-shih-decani, parameter: -2, beta: 0.1, binding: false}

outcome:
  type: survival

data:
  arms: [chemotherapy, combination]
  columns: {stratum: [ecog, region]}

test:
  alternative: less

plan: {power: 0.9, effect: 0.7}  # what the trial was sized for; --interim gives conditional power there
