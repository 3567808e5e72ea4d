# The paper's protocol: the least MSE with 10 of 100 devices, under one random beam.
#
# The aggregator broadcasts a beam, every device reports its gain, and the aggregator
# broadcasts the 10th largest as the threshold. Theory gives a mean MSE/σ² of 0.4313.
seed: 0
rounds: 400
network:
  devices: 100      # K
  antennas: 4       # N
# channel: {model: rician}   # or {path: h.npy}; by default Rayleigh, drawn anew each round
radio:
  power_db: 0       # P
objective:
  select: 10        # S
protocol:
  name: random-beam
  # beams: 100      # the best of many
  # feedback: tally # or gated, or timer: the same devices as the default `all`, for far less
# log: {level: messages}     # by default, the fullest level under about 100 MB
