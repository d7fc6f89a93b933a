"""Denoising files: naming the output, reading axes as options, solving and writing."""
