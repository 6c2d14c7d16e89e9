# A ratio metric: clicks over sessions, with one line for each user.
#   seqinfer analyze configs/per-session.yaml sample_data/per-session.csv
version: 1
name: Clicks per session (simulated data)

design:
  type: group-sequential
  looks: [200, 400]
  boundary: {family: spend-obrien-fleming}

outcome:
  type: count
  measure: ratio

data:
  arms: [control, treatment]
  columns: {outcome: clicks, denominator: sessions}
