# What each feedback scheme and a steered beam spend on learning, signaling and models together.
#
# The setting is that of learn-paper-mse, which has the full-CSI baselines. Needs the extra `learn`.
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
    random-beam-1: {protocol.beams: 1}
    gated-100: {protocol.beams: 100, protocol.feedback: gated}
    timer-100: {protocol.beams: 100, protocol.feedback: timer}
    tally-100: {protocol.beams: 100, protocol.feedback: tally}
    steered-beam: {protocol.name: steered-beam}
  seed: [0, 1, 2]
