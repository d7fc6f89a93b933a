"""Reports: the comparison of exponents, the published experiments, and figures."""
