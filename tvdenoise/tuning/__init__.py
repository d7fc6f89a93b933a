"""Noise estimate, risk estimate and weight search."""
