version: 1
name: unfinished
rounds: 6
network:
  devices: 5
  antennas: 2
objective:
  select: 2
link:
  preset: ieee802154
log:
  level: phases
  compress: true
sweep:
  protocol.feedback:
  - all
  - gated
