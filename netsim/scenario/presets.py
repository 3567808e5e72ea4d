"""What each link preset sets. Any key in the scenario overrides its preset."""

# The addresses that one cell can hand out. 802.15.4 reserves two, and the aggregator takes one.
MOST_DEVICES = {"nr": 65_519, "ieee802154": 2**16 - 3}
NR_MAX_BLOCKS = 275
NR_SUBCARRIERS = 12  # in a resource block


def noise_band_hz(preset: str, symbol_rate: float) -> float:
    """The band whose thermal noise one channel use meets.

    NR sends 14 symbols in the time of 15, and a receiver drops the rest as cyclic prefixes. So a
    block that carries 336,000 uses a second is 360 kHz wide.
    """
    return symbol_rate * 15 / 14 if preset == "nr" else symbol_rate


def spacing_hz(preset: str, symbol_rate: float) -> float:
    """The distance between neighbouring subchannels. Only 802.15.4 leaves a gap between them."""
    if preset == "ieee802154":
        return 5e6
    return noise_band_hz(preset, symbol_rate)


def preset_values(preset: str, numerology: int) -> dict[str, object]:
    if preset == "nr":
        return {
            # A channel use is a resource element, and a subchannel is a resource block.
            "symbol_rate": NR_SUBCARRIERS * 14 * 1000 * 2**numerology,
            "bits_per_use": 16 * 0.8 / NR_SUBCARRIERS,  # PUCCH format 2 at its highest code rate
            "header_bits": 0,  # the CRC depends on the payload, and is added when it is priced
            "gain_bits": 7,
            "gain_range_db": (-110, 18),
            "subchannels": 51,
            "slot_alignment": f"{1_000_000 // 2**numerology} ns",
        }
    if preset == "ieee802154":
        return {
            "symbol_rate": 62_500,
            "bits_per_use": 4,
            "header_bits": 8 * (6 + 9),
            "max_payload_bits": 8 * (127 - 9),
            "gain_bits": 8,
            "gain_range_db": (-110, 18),
            "pilot_uses": 8,
            "turnaround": "192 us",
        }
    return {}
