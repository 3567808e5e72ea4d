# Four ways to select the same 10 devices, of which three cost the same at any K.
rounds: 40
network: {antennas: 4}
objective: {select: 10}
sweep:
  protocol.feedback: [all, gated, timer, tally]
  network.devices: {from: 100, to: 1e5, points: 4, scale: log}
