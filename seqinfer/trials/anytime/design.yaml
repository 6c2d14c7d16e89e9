# Replace the design's numbers with your own, then run: seqinfer check THIS_FILE DATA
version: 1

design:
  type: anytime  # look as often as you like, and stop for any reason
  # allocation: 0.5  # the share on treatment; once stated, it is checked
  # max_n: 100000  # the size at which you would give up

outcome:
  type: continuous  # continuous | binary | count | exponential | survival
  # measure: ratio  # a relative lift

data:
  arms: [control, treatment]  # the labels in the file, control first; leave out for one sample
  # columns: {arm: variant, outcome: revenue, stage: day}  # where the file has other names
  missing: error  # error | drop

test:
  alternative: two-sided  # two-sided | greater | less
  alpha: 0.05
  # weight: {sd: 0.02}  # the size of effect that you expect; for a ratio, in logs. Fix it before you look.
