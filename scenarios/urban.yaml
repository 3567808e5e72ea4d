# A street cell in dBm, where every message meets the same noise.
#
# TR 38.901's urban micro path loss at 3.5 GHz, with handsets of 23 dBm and a base station of
# 33 dBm. Far devices lose frames, but they are not the ones that would be selected.
# `netsim check urban` prints the link budget.
rounds: 200
network:
  devices: 100
  antennas: 4
  topology: {kind: disc, radius: 250 m, path_loss: umi, carrier: 3.5 GHz}
radio:
  power_dbm: 23
  noise_figure_db: 7
  downlink_gain_db: 10
objective: {select: 10}
link:
  errors: snr
  pilot_uses: 8
  sum_uses: 1
