# Lost reports admit more than S devices, and retries buy the exact set back.
#
# A device whose report was lost still takes part if its gain passes the threshold.
rounds: 200
network: {devices: 100, antennas: 4}
objective: {select: 10}
link:
  uplink_loss: 20%
sweep:
  link.retries: [0, 1, 3]
