"""An exchange: the aggregator's process and the devices', from their start until it returns."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from netsim.link import unasked
from netsim.link.air import NextBroadcast, Process, Step, guarded
from netsim.link.medium import Medium
from netsim.link.ports import DevicePort

_Result = TypeVar("_Result")
DeviceSide = Callable[[DevicePort], Process[None] | None]


def exchange(
    medium: Medium, aggregator: Process[_Result], device: DeviceSide, cohorts: Sequence[slice] = ()
) -> Process[_Result]:
    """Play both sides on the account that is open, and return what the aggregator returns.

    Without `cohorts`, one process serves all devices.
    """
    air = medium.air
    devices = medium.devices
    cohorts = cohorts or [slice(0, medium.population)]
    devices.begin(len(cohorts))
    # The cohorts start first, so they are listening when the aggregator begins. One that only books
    # sends has no need to wait for anything, and is no generator.
    started = [device(DevicePort(medium, members)) for members in cohorts]
    processes = [guarded(each, NextBroadcast) for each in started if each is not None]
    for process in processes:
        air.start(process)
    yield air.until(air.now_ns)

    result = yield from guarded(aggregator, Step)

    yield from medium.end_steps()
    unasked.finish(medium)
    medium.charge_time()
    # Free the round's arrays now: they would otherwise wait for the cycle collector.
    for process in processes:
        process.close()
    devices.end()
    return result
