# Who should take part when the same few devices always have the best channels?
#
# Each priority takes 10 of a shortlist by gain, on a shadowed disc. Needs the extra `learn`.
rounds: 80
network:
  devices: 100
  antennas: 4
  topology: {kind: disc, path_loss_exponent: 3.5, shadowing_db: 8}
objective: {select: 10}
learning:
  dataset: mnist-5k
  model: mlp
  aggregation: analog
  order: train-first   # which `update` needs
log: {level: rounds}
sweep:
  variants:
    gain: {protocol.priority: gain}
    age-40: {protocol.priority: age, protocol.shortlist: 40}
    fair-40: {protocol.priority: fair, protocol.shortlist: 40}
    update-40: {protocol.priority: update, protocol.shortlist: 40}
    random-40: {protocol.priority: random, protocol.shortlist: 40}
    fair-100: {protocol.priority: fair, protocol.shortlist: 100}
    random-100: {protocol.priority: random, protocol.shortlist: 100}
  seed: [0, 1, 2, 3, 4]
