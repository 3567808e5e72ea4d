# Coarse gains are cheaper to report, but their ties admit more than S devices.
#
# The default range spans 32 dB, so 5 bits are steps of 1 dB: 12.9 devices on average, not 10.
rounds: 400
network: {devices: 100, antennas: 4}
objective: {select: 10}
log: {level: rounds}
sweep:
  link.gain_bits: [3, 5, 7, 32]
