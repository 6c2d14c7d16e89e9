# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: horizontal-boundary  # stop once |x| reaches the boundary
  n: 1000  # observations, both arms together, in one unit of time
  boundary: 0.536  # or sampling_cost: 1
  allocation: 0.5  # the share on treatment, or neyman
  sd: 1  # what the stopping rule used: a number, one per arm, or running
  check_every: 2  # observations between looks
  # max_n: 5000

outcome:
  type: continuous  # continuous | binary | count | exponential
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
