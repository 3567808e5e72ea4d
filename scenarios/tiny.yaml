# Four devices and one round: a log to read at a glance.
#
#   netsim run tiny --out logs/tiny && netsim log logs/tiny
rounds: 1
network:
  devices: 4
  antennas: 2
objective:
  select: 2
