"""Compiled loops over plain arrays: no policy, no validation."""
