"""The grid, the operators and functions on it, and the energy that they make up."""
