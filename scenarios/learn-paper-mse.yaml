# The paper's first learning comparison: a lower MSE fails fewer rounds, and so learns sooner.
#
# Needs the extras `learn` and `solvers`. For the paper's data, set learning.dataset to mnist or
# cifar10 and give learning.path; for CIFAR-10 also set learning.model to resnet18.
rounds: 60
network: {devices: 100, antennas: 4}
objective: {select: 10}
learning:
  dataset: mnist-5k
  model: mlp
  aggregation: retransmit
log: {level: rounds}
sweep:
  variants:
    random-beam-100: {protocol.beams: 100}   # has the MSE of the paper's proposed method
    alternating: {protocol.name: full-csi, protocol.solver: alternating}   # Benchmark 1
    random-set: {protocol.name: full-csi, protocol.solver: random-set}     # Benchmark 2
  seed: [0, 1, 2]
