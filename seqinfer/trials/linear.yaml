# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: linear-boundary  # stop once the score crosses a line in the information
  sprt: {effect0: 0, effect1: 0.3, alpha: 0.05, beta: 0.1}
  # Or give the lines, as for a triangular test:
  # upper: {intercept: 11.8, slope: 0.13}
  # lower: {intercept: -11.8, slope: 0.38}
  check_every: 20  # observations between looks; leave out if the data have a stage column

outcome:
  type: continuous  # continuous | binary | count | exponential | survival
  # sd: 1  # a known sd; leave it out to estimate it

data:
  arms: [control, treatment]  # the labels in the file, control first; leave out for one sample
  # columns: {arm: group, outcome: score}  # where the file has other names
  missing: error  # error | drop

test:
  alternative: greater  # two-sided | greater | less
  alpha: 0.05

# power:
#   effects: [0.1, 0.2]  # default: a grid that spans the curve
