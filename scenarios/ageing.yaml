# More beams cease to pay when the channel ages while the feedback is collected.
#
# Each beam costs 4.8 ms of reports. The winner is stale by the time it is repeated, so fewer
# than 10 devices pass the threshold. At 0 Hz, every further beam helps.
rounds: 200
network: {devices: 100, antennas: 4}
objective: {select: 10}
log: {level: rounds}
sweep:
  channel.doppler: [0 Hz, 2 Hz]
  protocol.beams: [1, 3, 10, 30]
