# A ladder selects 10 devices in about 55 channel uses, and steering by power adds 3 for each step.
rounds: 40
network: {devices: 1000, antennas: 8}
objective: {select: 10}
sweep:
  variants:
    tally: {protocol.feedback: tally}
    ladder: {protocol.feedback: ladder}
    digital-steering: {protocol.name: steered-beam}
    power-steering: {protocol.name: steered-beam, protocol.control: power, protocol.feedback: ladder}
