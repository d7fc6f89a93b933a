"""Formats that hold one flat picture."""
