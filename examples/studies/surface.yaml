# What does a blind search of a surface's phases gain, and does its cost grow with K?
# It needs ../channels/surface.py and ../plugins/blind_surface.py.
extends: min-mse
rounds: 10   # Each has 100 tries.
channel: {model: surface, options: {elements: 40}}
protocol: {name: blind-surface}
log: {level: rounds}
sweep:
  network.devices: [100, 1000]
  protocol.feedback: [all, ladder]
  protocol.options.rule: [none, best, mean]
