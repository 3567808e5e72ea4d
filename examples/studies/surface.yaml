# What does a blind search of a surface's phases gain, and does its cost grow with K?
# It needs ../channels/surface.py and ../plugins/blind_surface.py.
#
# With no tries, the phases stay at 0. A warm ladder begins each try near the ζ of the one before.
extends: min-mse
rounds: 10
channel: {model: surface, options: {elements: 40}}
protocol: {name: blind-surface, options: {tries: 100}}
log: {level: rounds}
sweep:
  network.devices: [100, 1000]
  variants:
    untuned: {protocol.options.tries: 0}
    best: {protocol.options.rule: best}
    mean: {protocol.options.rule: mean}
    best-ladder: {protocol.options.rule: best, protocol.feedback: ladder, protocol.warm_start: true}
    mean-ladder: {protocol.options.rule: mean, protocol.feedback: ladder, protocol.warm_start: true}
