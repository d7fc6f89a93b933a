"""The same solve, block by block on Dask, for arrays that do not fit in memory.

Arrays here are shaped (channels, *frames, *space), and are cut along all axes but the first.
Only `executors`, `disk`, `cluster` and the entry points `arrays` and `files` know of Dask.
"""
