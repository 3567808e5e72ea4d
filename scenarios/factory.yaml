# IEEE 802.15.4 sensors in a hall: weak radios lose frames, and retries cost time and energy.
#
# The path loss is TR 38.901's indoor office at 2.4 GHz. People and machines move, so the channel
# ages while 50 reports are collected. A closing pilot lets the selected precode afresh, so the SNR
# of the sum falls into two groups. It is near 50 dB, the noise's limit, if all of them still reach
# ζ. But ζ is the weakest one's old gain, and in most rounds some gain has since fallen under it.
# That device sends at full power and still arrives too weak, which leaves about 20 dB.
rounds: 200
network:
  devices: 50
  antennas: 4
  topology: {kind: disc, radius: 60 m, min_distance: 2 m, path_loss: inh, carrier: 2.4 GHz}
channel: {doppler: 2 Hz, ageing: clarke}
radio:
  power_dbm: -10
  noise_figure_db: 10
  downlink_gain_db: 10
objective: {select: 5}
link:
  preset: ieee802154
  errors: snr
  retries: 1
  closing_pilot_uses: 8
