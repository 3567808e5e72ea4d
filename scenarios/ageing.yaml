# More beams cease to pay when the channel ages while the feedback is collected.
#
# Each beam costs 4.8 ms of reports. The winner is stale by the time it is repeated, so fewer
# than 10 devices pass the threshold, and the MSE falls only because they are fewer. One beam
# is not repeated, so there the staleness shows in the MSE at aggregation.
rounds: 200
network: {devices: 100, antennas: 4}
channel: {ageing: clarke}
objective: {select: 10}
log: {level: rounds}
sweep:
  channel.doppler: [0 Hz, 5 Hz]
  protocol.beams: [1, 3, 10, 30]
