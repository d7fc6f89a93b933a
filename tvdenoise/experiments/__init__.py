"""The published examples and the comparison of exponents."""
