"""What is shown of a solve: the comparison of exponents, the published examples, and figures."""
