# With path loss the same near devices win every round: a low MSE, and little fairness.
rounds: 200
network:
  devices: 300
  antennas: 4
  topology:
    kind: disc
    radius: 200 m
    path_loss_exponent: 3
    shadowing_db: 6
channel:
  model: rician
  k_factor_db: 3
objective: {select: 10}
