# Alpha is spent up to a set size, at whatever looks happen. The stage column says when they did.
#   seqinfer analyze configs/any-looks.yaml sample_data/any-looks.csv
version: 1
name: Sign-up form (simulated data)

design:
  type: group-sequential
  max_n: 4000  # in place of looks
  boundary: {family: spend-obrien-fleming}

outcome:
  type: binary

data:
  arms: [long, short]
  columns: {stage: day, arm: form, outcome: signed_up}
