rounds: 1
network:
  devices: 4
  antennas: 2
objective:
  select: 2
log:
  level: messages
  compress: 'true'
name: format-1
sweep:
  protocol.feedback:
  - all
  - tally
