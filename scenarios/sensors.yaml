# Sensors with a CC2420 radio and a small battery: what a round draws, and when they run out.
#
# The radio's figures are those of Castalia's CC2420.txt. It listens at 62 mW, idles at 1.4 mW, and
# wakes in 0.194 ms at 62 mW. It draws 57.42 mW to send at 0 dBm and 29.04 mW at −25 dBm, which
# `send` and `efficiency` fit. The battery is tiny, so that the weakest devices, which must repeat
# their reports, run out within the run.
rounds: 200
network:
  devices: 50
  antennas: 4
  topology: {kind: disc, radius: 120 m, min_distance: 2 m, path_loss: inh, carrier: 2.4 GHz}
radio:
  power_dbm: 0
  noise_figure_db: 10
  downlink_gain_db: 10
objective: {select: 5}
link:
  preset: ieee802154
  errors: snr
  retries: 2
  closing_pilot_uses: 8
energy:
  listen: 62 mW
  send: 29 mW
  efficiency: 0.035
  sleep: 1.4 mW
  wake: 12 uJ
  battery: 60 mJ
