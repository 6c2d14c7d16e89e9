# Replace the design's numbers with your protocol's, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: multi-arm
  looks: [100, 200]  # planned cumulative observations of each arm; events for survival
  boundary: {family: spend-obrien-fleming}  # or pocock, obrien-fleming, spend-pocock, ...
  intersection: dunnett  # dunnett | simes | bonferroni; holm is better for many looks
  # adaptation: {keep: [1]}  # for power and simulation: the best arm alone goes on after look 1

outcome:
  type: continuous  # continuous | binary | count | exponential | survival

data:
  arms: [control, low, high]  # the labels in the file, control first
  # columns: {arm: group, outcome: score}  # where the file has other names
  missing: error  # error | drop

test:
  alternative: two-sided  # two-sided | greater | less
  alpha: 0.05  # for all the arms together
