"""Fitting the parameters that ship with tvdenoise, on open photographs and synthetic data alone.

The hyperparameters, and the ranges from which data is drawn, were chosen by judgement. The
simulated camera was revised against the benchmarks' camera shots; see ``docs/benchmarks.md``.
"""
