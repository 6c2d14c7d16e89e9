# No stopping rule: a dashboard of cumulative counts, which anyone may look at on any day.
#   seqinfer analyze configs/anytime.yaml sample_data/anytime.csv
version: 1
name: Free delivery (simulated data)

design:
  type: anytime

outcome:
  type: binary
  measure: ratio

data:
  arms: [A, B]
  cumulative: true
  columns: {stage: date, n: [users_a, users_b], events: [orders_a, orders_b]}

test:
  weight: {sd: 0.05}  # lifts of about 5% are expected
