"""The learned model: a Tikhonov energy on a bank of filters, whose weights a network sets."""
