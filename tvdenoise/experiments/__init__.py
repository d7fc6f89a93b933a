"""The published examples and the comparison of exponents. Numbers only: nothing here draws."""
