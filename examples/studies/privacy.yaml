# How much accuracy does privacy cost? It needs ../aggregations/private.py.
#
# Every update in a sum hides behind the same noise, so many devices take part in few rounds.
extends: learn
rounds: 10
network: {devices: 200}
objective: {select: 190}
learning: {partition: iid, aggregation: private, options: {clip: 0.2, delta: 1.0e-5}}
sweep:
  learning.options.multiplier: [1, 2, 3, 6, 12]
