"""Held readings: a slow channel's reading, repeated on every row until the next one comes."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description.runs import Runs

_FEWEST_HOLDS = 16
_SHORT_HOLD = 3  # The noise estimate sees through repeats of up to so many samples.


def is_held(values: Array) -> bool:
    """Whether values stand still for rows on end, and have noise from one hold to the next.

    A set point stands still too, but moves in even steps, or among levels that were chosen.
    """
    if np.count_nonzero(np.diff(values[:10_000])) > 0.8 * len(values[:10_000]):
        return False
    runs = Runs(values)
    if len(runs.values) < _FEWEST_HOLDS or np.median(runs.lengths) < 2:
        return False
    held, steps = runs.values[:10_000], runs.steps[:9999]
    levels, counts = np.unique(held, return_counts=True)
    # Noise seldom reaches its extremes. A design keeps coming back to them, or spreads evenly.
    if min(counts[0], counts[-1]) > max(counts.mean() / 2, 1) or not turns(steps):
        return False
    if steps.std() > held.std() and evenness(held) > 5:
        return False
    sizes = np.round(steps / abs(steps).max(), 6)
    if np.unique(abs(sizes), return_counts=True)[1].max() < 0.6 * len(steps):
        return bool(turns(np.diff(sizes)) > 0.4 and counts.max() < 0.45 * len(held))
    # Coarse readings do move in even steps, but to and fro, and after no fixed time.
    are_codes = len(levels) < 4 or (levels[0] in (0, 1) and levels[1] == levels[0] + 1)
    return bool(
        turns(steps) > 0.25 and runs.lengths.std() > 0.3 * runs.lengths.mean() and not are_codes
    )


def turns(steps: Array) -> float:
    """Return how often a step goes against the one before. For noise that is a half or more."""
    signs = np.sign(steps[abs(steps) > 0])
    return np.count_nonzero(signs[1:] != signs[:-1]) / max(len(signs) - 1, 1)


def evenness(values: Array) -> float:
    """Return the log of how much likelier the values are under a flat law than under a bell."""
    return len(values) * float(np.log(np.sqrt(2 * np.pi * np.e) * values.std() / np.ptp(values)))


def repeats(line: Array) -> Array:
    """Mark the samples that only repeat a reading. On a strict beat, two readings may be equal."""
    found = np.diff(line, prepend=np.nan) == 0
    gaps = np.diff(starts := np.flatnonzero(~found & ~np.isnan(line))[1:])
    if len(gaps) >= _FEWEST_HOLDS and (beat := np.gcd.reduce(gaps)) > 1:
        found[starts[0] % beat :: beat] = False
    return np.asarray(found)


def has_long_holds(line: Array) -> bool:
    """Whether readings, with NaN for a break, are held for longer than noise can be measured."""
    steps = np.diff(line)
    is_long = np.sum(steps == 0) > (_SHORT_HOLD - 1) * np.sum(abs(steps) > 0)
    if not (is_long and is_held(values := line[~np.isnan(line)])):
        return False
    # A rounded trace stands still too, but each of its samples is a reading. It moves by one level
    # at a time, and after no fixed time.
    runs = Runs(values)
    sizes = abs(runs.steps)
    return bool(runs.hold >= _SHORT_HOLD or np.quantile(sizes, 0.4) > 1.5 * sizes.min())
