# The Beta-Blocker Heart Attack Trial, monitored in calendar time, as Jennison and Turnbull (2000, section 7.2.3) do.
#   seqinfer analyze configs/bhat.yaml sample_data/bhat.csv
version: 1
name: BHAT

design:
  type: group-sequential
  looks: [56, 77, 126, 177, 247, 318, 400]  # deaths; the last look was never held, and its figure is a guess
  boundary: {family: spend-power, parameter: 1}
  # The board was to meet after 11, 16, 21, 28, 34, 40 and 48 months. The deaths give the looks' correlation.
  spending_time: [0.229167, 0.333333, 0.4375, 0.583333, 0.708333, 0.833333, 1]

outcome:
  type: survival  # the file has z and events; z is negative when treatment lowers the hazard

data:
  arms: [placebo, propranolol]

test:
  alternative: two-sided
  alpha: 0.05
