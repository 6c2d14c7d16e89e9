calibration:
  draws: 2000
  resamples: 199
data:
  arms:
  - control
  - treatment
design:
  batch_size: 20
  batches: 3
  policy:
    rule: custom
  type: batched-bandit
outcome:
  type: count
power: {}
