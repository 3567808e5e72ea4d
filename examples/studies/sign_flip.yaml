# The mean against the median, while 20 of 100 devices send their update times -4.
# It needs ../aggregations/sign_flip.py.
extends: learn
rounds: 40
learning: {partition: iid, options: {strength: 4}}
sweep:
  learning.aggregation: [flipped-mean, flipped-median]
  learning.options.liars: [0, 20]
  seed: [0, 1, 2]
