# The paper's second objective: the most of 10,000 devices within an MSE limit.
#
# The threshold follows from the limit, so no device reports anything. The count is binomial,
# with a mean of 574.33.
rounds: 500
network:
  devices: 10000
  antennas: 8
objective:
  mse_limit: 0.35   # MSE/σ²; or mse_limit_db
