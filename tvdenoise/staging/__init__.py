"""From the caller's array to an energy in units near 1, and from its answer back."""
