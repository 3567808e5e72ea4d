# A deadline bounds the round, and the devices it cuts off still pass the threshold.
#
# All 100 reports need 4.8 ms, and slow devices 2 ms more.
rounds: 200
network: {devices: 100, antennas: 4}
objective: {select: 10}
link:
  slow: 20%
  slow_delay: 2 ms
sweep:
  link.deadline: [2 ms, 5 ms, 10 ms]
