"""Readable headings, with units, for the keys of a sweep and for a plugin's columns."""

KEYS = {
    "network.devices": "Devices K",
    "network.antennas": "Antennas N",
    "objective.select": "Devices to select S",
    "objective.mse_limit": "Limit on MSE/σ²",
    "objective.mse_limit_db": "Limit on MSE/σ² (dB)",
    "protocol.beams": "Random beams",
    "protocol.steps": "Steering steps",
    "radio.power_db": "Power P (dB)",
    "radio.noise_db": "Noise σ² (dB)",
    "radio.power_dbm": "Power P (dBm)",
    "radio.noise_dbm": "Noise σ² (dBm)",
    "radio.snr_db": "SNR P/σ² (dB)",
    "radio.noise_figure_db": "Noise figure (dB)",
    "radio.downlink_gain_db": "Downlink gain G (dB)",
    "radio.phase_error_deg": "Phase error (degrees rms)",
    "radio.frequency_error": "Frequency error (Hz rms)",
    "objective.min_snr_db": "Least SNR of a symbol (dB)",
    "channel.doppler": "Doppler frequency (Hz)",
    "channel.delay_spread": "Delay spread",
    "network.topology.radius": "Radius (m)",
    "link.symbol_rate": "Symbol rate (Hz)",
    "link.uplink_loss": "Uplink loss",
    "link.downlink_loss": "Downlink loss",
    "link.offline": "Share offline",
    "learning.training_spread": "Spread of training times",
    "protocol.name": "Protocol",
    "channel.model": "Channel model",
}
_UNITS = {"db": "dB", "dbm": "dBm", "s": "s", "ms": "ms", "ns": "ns", "hz": "Hz", "mj": "mJ"}


def of_key(key: str) -> str:
    return KEYS.get(key) or in_words(key.rpartition(".")[2])


def in_lower_case(heading: str) -> str:
    """Lower a heading's first letter for use within a sentence, unless it is an abbreviation."""
    return heading if heading[1:2].isupper() else heading[:1].lower() + heading[1:]


def in_words(name: str) -> str:
    """Make a heading of a name that has none, such as a plugin's: `wait_ms` is "Wait (ms)"."""
    *words, last = name.split("_")
    words.append(f"({_UNITS[last]})" if words and last in _UNITS else last)
    text = " ".join(filter(None, words))
    return text[:1].upper() + text[1:] or name
