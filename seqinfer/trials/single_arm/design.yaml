# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: single-arm
  looks: [13, 43]  # planned cumulative patients
  # stop_at_or_below: [3]  # responses so far, at each look but the last; null is no bound
  # stop_at_or_above: [null]

outcome:
  type: binary

data:
  # columns: {outcome: response}  # where the file has other names
  missing: error  # error | drop

test:
  alternative: greater
  null_value: 0.2  # the response rate that is of no interest
  alpha: 0.05

# plan: {power: 0.8, effect: 0.4}  # seqinfer plan then finds Simon's design
