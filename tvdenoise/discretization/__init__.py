"""Grids, differences, penalties and the energy that they make up."""
