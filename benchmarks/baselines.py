"""What a researcher would write without netsim. Each runs some rounds of the paper's protocol."""

import numpy as np
import simpy
import structlog

SELECT = 10


def _complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def numpy_script(devices, antennas, beams, rounds):
    """Draw, project and select. No message is counted."""
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        channels = _complex_normal(rng, devices, antennas)
        tried = _complex_normal(rng, beams, antennas)
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
        gains = np.abs(tried @ channels.T) ** 2
        thresholds = np.partition(gains, -SELECT, axis=1)[:, -SELECT]
        best = thresholds.argmax()
        selected = np.flatnonzero(gains[best] >= thresholds[best])
    return selected


def plain_simpy(devices, antennas, rounds, path):
    """A process and a Store for each device, and a structlog JSON line for each message."""
    rng, env = np.random.default_rng(0), simpy.Environment()
    inboxes, uplink = [simpy.Store(env) for _ in range(devices)], simpy.Store(env)
    channels, selected = np.zeros((devices, antennas), dtype=complex), []

    def device(index, log):
        while True:
            number, beam = yield inboxes[index].get()
            gain = float(abs(np.vdot(channels[index], beam)) ** 2)
            fields = {"kind": "feedback", "direction": "up", "device": index, "gain": gain}
            log.info(
                "message", round=number, t_ns=env.now + 48_000 * index, bits=48, uses=48, **fields
            )
            uplink.put(gain)
            if gain >= (yield inboxes[index].get()):
                selected.append(index)

    def aggregator(log):
        for number in range(rounds):
            channels[:] = _complex_normal(rng, devices, antennas)
            beam = _complex_normal(rng, antennas)
            beam /= np.linalg.norm(beam)
            log.info("message", round=number, t_ns=env.now, kind="beam", bits=0, uses=1)
            for inbox in inboxes:
                inbox.put((number, beam))
            gains = []
            for _ in range(devices):
                gains.append((yield uplink.get()))
            threshold = sorted(gains)[-SELECT]
            log.info("message", round=number, t_ns=env.now, kind="threshold", threshold=threshold)
            for inbox in inboxes:
                inbox.put(threshold)
            yield env.timeout(48_000)

    with path.open("w") as file:
        processors = [structlog.processors.JSONRenderer()]
        log = structlog.wrap_logger(structlog.WriteLogger(file), processors).bind()
        for index in range(devices):
            env.process(device(index, log))
        env.run(env.process(aggregator(log)))
    return selected
