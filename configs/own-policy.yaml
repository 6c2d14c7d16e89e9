# A policy that no rule here names: a play-the-winner urn, updated after every patient.
#   seqinfer analyze configs/own-policy.yaml sample_data/own-policy.csv --policy configs/own_policy.py:urn
version: 1
name: Play the winner (simulated data)

design:
  type: batched-bandit
  batches: 60
  batch_size: 1
  policy: {rule: custom}  # the function comes from --policy

outcome:
  type: binary

data:
  arms: [standard, new]

test:
  alternative: greater
