"""Physics alone: fading, path loss, and the arithmetic of a sum."""
