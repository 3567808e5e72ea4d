# 5 of 20 devices are selected in each round, and their updates are summed in the air.
rounds: 12
network: {devices: 20, antennas: 4}
objective: {select: 5}
