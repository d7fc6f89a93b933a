"""Formats that hold bare arrays: NPY and Zarr."""
