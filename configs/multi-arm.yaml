# Three doses against placebo, of which the best two and then the best one go on.
#   seqinfer analyze configs/multi-arm.yaml sample_data/multi-arm.csv
version: 1
name: Dose selection (simulated data)

design:
  type: multi-arm
  looks: [40, 80, 120]  # patients in each arm
  boundary: {family: spend-obrien-fleming}
  intersection: dunnett  # or simes, bonferroni; holm is better for many looks
  stop_at_first_rejection: true
  # For power and simulation alone. An arm is dropped in the data by having no later lines, for any reason.
  adaptation: {keep: [2, 1]}

data:
  arms: [placebo, low, middle, high]

test:
  alternative: greater
  alpha: 0.025  # for all the arms together

plan: {power: 0.9, effect: 0.45, sd: 1}
