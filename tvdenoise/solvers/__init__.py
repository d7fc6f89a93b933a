"""The solvers of an energy, one a file, with their list and the rule that stops them all."""
