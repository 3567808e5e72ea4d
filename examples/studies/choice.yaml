# Does it pay to serve the devices with the highest loss? It needs ../plugins/power_of_choice.py.
#
# A shortlist of S leaves nothing to choose, and so selects by gain alone.
extends: learn
rounds: 60
protocol: {name: power-of-choice}
sweep:
  protocol.options.shortlist: [10, 30, 100]
  seed: [0, 1, 2]
