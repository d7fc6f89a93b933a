"""The same solve, block by block on Dask, for arrays that do not fit in memory.

Arrays here are shaped (channels, *frames, *space), and are cut along all axes but the first.
The entry points are `arrays` and `files`. Both call `backend`, which works on a `BlockStore`.
"""
