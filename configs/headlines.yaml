# A bandit that was updated each night, a day behind, while all the rates moved.
#   seqinfer analyze configs/headlines.yaml sample_data/headlines.csv
version: 1
name: Headlines (simulated data)

design:
  type: batched-bandit
  batches: 10
  policy: {rule: beta-thompson, floor: 0.05, floor_rule: mix}
  delay: 1

outcome:
  type: binary

data:
  arms: [plain, question, numbers, urgent]
  columns: {arm: headline, outcome: clicked, batch: shown_at}
  period: day

test:
  method: randomization
  contrasts: step-down
