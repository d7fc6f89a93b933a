"""The noise profile: a level, a curve against brightness, and a spectrum; and how to measure it."""
