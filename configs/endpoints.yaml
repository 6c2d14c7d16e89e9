# Progression-free survival, overall survival and response share one-sided 2.5%. Each passes its share on if rejected.
#   seqinfer analyze configs/endpoints.yaml sample_data/endpoints.csv --expect os=reject
version: 1
name: Three endpoints (simulated data)
alpha: 0.025

hypotheses:
  pfs:
    share: 0.2
    passes: {os: 0.8, response: 0.2}
    design: {type: group-sequential, looks: [200, 280], boundary: {family: spend-obrien-fleming}}
    outcome: {type: survival}
    data: {arms: [control, treatment], where: {endpoint: pfs}}
    test: {alternative: less}
    plan: {power: 0.9, effect: 0.63}
  os:
    share: 0.8
    passes: {pfs: 0.5, response: 0.5}
    design: {type: group-sequential, looks: [120, 220, 300], boundary: {family: spend-obrien-fleming}}
    outcome: {type: survival}
    data: {arms: [control, treatment], where: {endpoint: os}}
    test: {alternative: less}
    plan: {power: 0.85, effect: 0.7}
  response:
    share: 0
    passes: {os: 1}
    design: {type: group-sequential, looks: [400]}
    outcome: {type: binary}
    data: {arms: [control, treatment], where: {endpoint: response}}
    test: {alternative: greater}
    power: {control_mean: 0.3}
    plan: {power: 0.9, effect: 0.16}
