"""The keys of the radios and of the link: powers, noise, prices, delays and faults."""

import contextlib
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, model_validator

from netsim import limits
from netsim.scenario import values
from netsim.scenario.fields import (
    Auto,
    Choice,
    Decibels,
    Flag,
    Number,
    Section,
    Share,
    Time,
    setting,
    whole,
)
from netsim.scenario.presets import preset_values

Numerology = whole(0, 6)


def _pair(value: object) -> list[object]:
    ends = values.items(value)
    if len(ends) != 2:
        raise ValueError(f"{values.show(value)} is not a range. Write it like [-18, 14].")
    return ends


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[1] - ends[0] < 1:
        raise ValueError("the range must rise by at least 1 dB. Write it like [-18, 14].")
    return ends


class Radio(Section):
    power_db: Decibels = setting(0, "P: a device's power limit, in dBW.")
    power_dbm: Annotated[float, Number(-270, 330, values.DBM)] | None = setting(
        None, "P in dBm, in place of power_db."
    )
    noise_db: Decibels = setting(-20, "σ²: noise power at each antenna in one channel use, in dBW.")
    noise_dbm: Annotated[float, Number(-270, 330, values.DBM)] | None = setting(
        None, "σ² in dBm, in place of noise_db."
    )
    snr_db: Decibels | None = setting(None, "P/σ², in place of noise_db.")
    noise_figure_db: Decibels | None = setting(
        None,
        "The receiver's noise figure, in place of noise_db.",
    )
    downlink_gain_db: Decibels = setting(0, "G: the ratio of the aggregator's power to a device's.")
    phase_error_deg: Annotated[float, Number(0, 360, values.DEGREES)] = setting(
        0, "A device's rms phase error, drawn anew in each analog transmission."
    )
    frequency_error: Annotated[float, Number(0, 10**9, values.HERTZ)] = setting(
        0, "A device's rms frequency error, in Hz, drawn anew in each round."
    )
    power_control: Annotated[Literal["inversion", "optimal"], Choice()] = setting(
        "inversion",
        "optimal lets the weakest devices arrive too weak, where that lowers the error.",
    )
    noisy_signaling: Flag = setting(
        False, "Pilots and analog sums carry noise. link.errors: snr turns it on."
    )

    @property
    def power(self) -> float:
        return float(10 ** (self.power_db / 10))

    @property
    def downlink_power(self) -> float:
        return self.power * 10 ** (self.downlink_gain_db / 10)

    @property
    def noise(self) -> float:
        return float(10 ** (self.noise_db / 10))


class Link(Section):
    preset: Annotated[Literal["ideal", "nr", "ieee802154"], Choice()] = setting(
        "ideal", "Prices messages by a standard's sizes, and changes the defaults below."
    )
    numerology: Annotated[int, Numerology] = setting(
        1, "Under nr: μ, for a subcarrier spacing of 15·2^μ kHz."
    )
    symbol_rate: Annotated[float, Number(1, 10**9, values.HERTZ)] = setting(
        1e6, "Channel uses per second, on each subchannel."
    )
    bits_per_use: Annotated[float, Number(0.001, 1000)] = setting(1, "Bits in one channel use.")
    downlink_bits_per_use: Annotated[float, Number(0.001, 1000)] | None = setting(
        None, "Bits in one channel use of the downlink. By default, bits_per_use."
    )
    header_bits: Annotated[int, whole(0, 10**6, values.BITS)] = setting(
        16, "Bits that are added to each frame."
    )
    max_payload_bits: Annotated[int, whole(1, 10**12, values.BITS)] | None = setting(
        None, "A longer payload is split into frames, each with a header."
    )
    gain_bits: Annotated[int, whole(1, 32, values.BITS)] = setting(
        32,
        "The bits that carry a gain or a threshold. At 32 it is a float32.",
    )
    gain_range_db: Annotated[
        tuple[Decibels, Decibels], BeforeValidator(_pair), AfterValidator(_rising)
    ] = setting((-18, 14), "With gain_bits under 32, the range that is cut into equal steps.")
    pilot_uses: Annotated[int, whole(1, 10**6)] = setting(1, "A pilot's length, in channel uses.")
    sum_uses: Annotated[int, whole(1, 10**6)] | None = setting(
        None, "The length of one slot of a sum, in channel uses. By default, pilot_uses."
    )
    closing_pilot_uses: Annotated[int, whole(0, 10**6)] = setting(
        0,
        "The length of a pilot after the threshold. 0 sends none or, on a wide band, means "
        "pilot_uses.",
    )
    turnaround: Time = setting("10 us", "The time to change between downlink and uplink.")
    slot_alignment: Time = setting(
        0, "After a change of direction, wait until the time is a multiple of this."
    )
    access: Annotated[Literal["scheduled", "aloha"], Choice()] = setting(
        "scheduled",
        "When all devices report, whether each has its own slot or picks one at random.",
    )
    frame_slots: Annotated[int | Auto, whole(1, 10 * limits.DEVICES, auto=True)] = setting(
        "auto", "Slots in an ALOHA frame. auto is one for each missing report."
    )
    subchannels: Annotated[int, whole(1, limits.SUBCHANNELS)] = setting(
        1,
        "F: that many uplink slots run side by side, and the sum is spread over all of them.",
    )
    errors: Annotated[Literal["none", "snr"], Choice()] = setting(
        "none", "With snr, each digital frame is decoded or lost according to its own SNR."
    )
    uplink_loss: Share = setting(0, "Chance that a device's transmission is lost.")
    downlink_loss: Share = setting(0, "Chance that a device misses a broadcast.")
    retries: Annotated[int, whole(0, 1000)] = setting(0, "Further tries for missing reports.")
    deadline: Time | None = setting(
        None, "The longest that the aggregator waits for one set of answers."
    )
    propagation_delay: Time = setting(0, "One-way delay of each link, added to the topology's.")
    processing_delay: Time = setting(0, "Time that a device needs before it can answer.")
    offline: Share = setting(0, "Chance that a device is off for a round.")
    slow: Share = setting(0, "Chance that a device is slow for a round.")
    slow_delay: Time = setting(
        "1 ms",
        "A slow device's extra processing time, for each answer.",
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        with contextlib.suppress(ValueError):  # a bad value is reported by its own key
            preset = values.choice(data.get("preset", "ideal"), ("ideal", "nr", "ieee802154"))
            numerology = values.integer(Numerology.parse(data.get("numerology", 1)))
            return preset_values(preset, numerology) | data
        return data
