# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: batched-bandit
  batches: 10
  batch_size: 100  # or one size per batch
  policy:
    rule: thompson  # or beta-thompson, epsilon-greedy, exploration, top-two, ucb, custom, unknown
    sd: 1  # the outcome sd that the policy used; leave out for beta-thompson
    floor: 0.02  # the least share of any arm
  assignment: random  # random | rounded
  # delay: 1  # the policy did not yet see this many latest batches

outcome:
  type: continuous  # continuous | binary | count | exponential
  # sd: 1  # a known sd; leave it out to estimate it

data:
  arms: [control, treatment]  # the labels in the file, control first; leave out for one sample
  # columns: {arm: group, outcome: score}  # where the file has other names
  missing: error  # error | drop

test:
  method: randomization  # holds if the baseline moves; weighted-power has more power if it cannot
  contrasts: step-down  # with three or more arms; bonferroni is more cautious
  alternative: two-sided  # two-sided | greater | less
  alpha: 0.05

# power:
#   effects: [0.1, 0.2]  # default: a grid that spans the curve
