# Contention needs no schedule, and costs about three times the channel uses.
rounds: 100
network: {devices: 100, antennas: 4}
objective: {select: 10}
sweep:
  variants:
    scheduled: {link.access: scheduled}
    aloha-once: {link.access: aloha}                      # about 37% of reports arrive
    aloha-retried: {link.access: aloha, link.retries: 20}
