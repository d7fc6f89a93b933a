"""The gain and offset that turn a detector's readings into counts."""

from tvdenoise.arrays import Array
from tvdenoise.options import Options


def calibrated(array: Array, options: Options) -> Options:
    """Return the options with a number for `gain` and for `offset`."""
    if "auto" in (options.gain, options.offset):
        raise ValueError("gain and offset cannot be measured here; give them as numbers.")
    return options
