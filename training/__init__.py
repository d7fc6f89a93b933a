"""Fitting the parameters that ship with tvdenoise, on open photographs and made data alone."""
