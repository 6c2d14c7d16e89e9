# Simon's optimal two-stage design for a response rate of 0.4 against 0.2, at one-sided 5% with 80% power.
#   seqinfer analyze configs/simon.yaml sample_data/simon.csv
version: 1
name: Single-arm phase II trial (simulated data)

design:
  type: single-arm
  looks: [13, 43]
  stop_at_or_below: [3]  # stop with 3 responses or fewer among the first 13

outcome:
  type: binary

test:
  alternative: greater
  null_value: 0.2
  alpha: 0.05

plan: {power: 0.8, effect: 0.4}
