"""Finding the signals in a table, whether it came from a file or is a DataFrame.

A *reading* is a measured value, which is denoised, unlike an axis, a group key or a marker.
The thresholds in this package were chosen by judgement.
"""
