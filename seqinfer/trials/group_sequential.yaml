# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: group-sequential
  looks: [200, 400]  # planned cumulative observations, both arms together; events for survival
  # The boundary takes its alpha and sides from the test section, unless you give them here.
  boundary: {family: spend-obrien-fleming}  # or pocock, obrien-fleming, haybittle-peto, spend-pocock, ...
  # intervals: [[-2.797, 2.797]]  # in place of boundary: go on while z is strictly inside
  # futility: {bounds: [0.0], binding: false}
  # margin: 0  # for non-inferiority, the effect at which z is centred

outcome:
  type: continuous  # continuous | binary | count | exponential | survival
  # sd: 1  # a known sd; leave it out to estimate it

data:
  arms: [control, treatment]  # the labels in the file, control first; leave out for one sample
  # columns: {arm: group, outcome: score}  # where the file has other names
  missing: error  # error | drop

test:
  alternative: two-sided  # two-sided | greater | less
  alpha: 0.05

# power:
#   effects: [0.1, 0.2]  # default: a grid that spans the curve
