# What does one device that overstates its gain do to the sum? It needs ../plugins/liar.py.
extends: min-mse
rounds: 100
protocol: {name: liar, options: {factor: 100}}
engine: {cohort: 100}
sweep:
  protocol.feedback: [all, gated, timer, tally, ladder]
  protocol.options.liars: [0, 1]
