# The paper's refined method: the best of 100 random beams.
#
# The mean MSE/σ² falls from 0.431 to about 0.323, for 100 times the feedback. The log has a
# line for each burst; `netsim log --round R` replays the messages.
rounds: 300
network:
  devices: 100
  antennas: 4
objective:
  select: 10
protocol:
  beams: 100
