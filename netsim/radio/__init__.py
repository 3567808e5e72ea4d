"""Channels: fading, channel files, topology and the arithmetic of over-the-air sums."""
