# The same exchange priced by the message sizes of 5G NR and of IEEE 802.15.4.
#
# Compare duration_s. The presets also report gains in 7 and 8 bits, which makes ties.
rounds: 50
network: {devices: 1000, antennas: 4}
objective: {select: 10}
sweep:
  link.preset: [ideal, nr, ieee802154]
