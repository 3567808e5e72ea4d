# Steering uses 32 antennas, which random beams cannot, and no device reports anything.
#
# 1000 random beams reach an MSE/σ² of about 0.17 here.
rounds: 50
network: {devices: 1000, antennas: 32}
radio:
  noise_db: -20
  noisy_signaling: true
objective: {select: 10}
protocol:
  name: steered-beam
  steps: 20
