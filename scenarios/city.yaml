# The street cell of `urban` alone, and among 6 and 18 neighbours that run the same protocol.
#
# Aggregators stand 500 m apart on a hexagonal grid, and all cells use the same band. Whatever
# overlaps in time interferes. The centre has the same devices and channels at all three points.
extends: urban
rounds: 100
sweep:
  network.neighbours: [0, 6, 18]
