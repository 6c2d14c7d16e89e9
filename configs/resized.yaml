# The second stage is enlarged after an unblinded look. The stages keep their planned weights, so the level holds.
#   seqinfer analyze configs/resized.yaml sample_data/resized.csv
version: 1
name: Sample size re-estimation (simulated data)

design:
  type: group-sequential
  looks: [120, 240]  # as first planned; these give the weights, whatever the sizes become
  boundary: {family: spend-obrien-fleming}
  combination: inverse-normal  # or fisher, with no boundary family
  # For power and simulation alone. The analysis holds however the size was really chosen.
  adaptation: {conditional_power: 0.9, most: 3, promising: 0.3}

data:
  arms: [placebo, drug]

test:
  alternative: greater
  alpha: 0.025

plan: {power: 0.8, effect: 0.35, sd: 1}
