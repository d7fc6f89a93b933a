"""The ways to minimise an energy, and the choice among them."""
