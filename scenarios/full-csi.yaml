# Knowing every channel: sounding takes fewer channel uses than the paper's feedback.
rounds: 30
network: {devices: 100, antennas: 4}
objective: {select: 10}
sweep:
  variants:
    random-beam: {protocol.name: random-beam}
    sounding: {protocol: {name: full-csi, solver: multistart, acquisition: sounding}}
    report: {protocol: {name: full-csi, solver: multistart, acquisition: report}}
