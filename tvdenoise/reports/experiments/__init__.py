"""The published examples. Numbers only: nothing here draws."""
