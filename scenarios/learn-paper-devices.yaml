# The paper's second learning comparison: what more devices bring under one MSE limit.
#
# Needs the extras `learn` and `solvers`, and some minutes: each DC solver takes a second or two
# a round. For the paper's data, set learning.dataset to mnist or cifar10 and give learning.path;
# for CIFAR-10 also set learning.model to resnet18.
rounds: 30
network: {devices: 100, antennas: 4}
objective: {mse_limit_db: -2}
learning:
  dataset: mnist-5k
  model: mlp
  aggregation: retransmit
log: {level: rounds}
sweep:
  variants:
    random-beam-1000: {protocol.beams: 1000}
    dc: {protocol.name: full-csi, protocol.solver: dc}
    dc-restart: {protocol.name: full-csi, protocol.solver: dc-restart}   # nearer the paper's 17
    l1-sdr: {protocol.name: full-csi, protocol.solver: l1-sdr}
  seed: [0, 1, 2]
