"""Values that are a few exact codes with no noise around them: masks, classes and atlases.

Rounded noise has few values too. But it moves between neighbouring levels, leaves none out, and
thins out into a tail. The limits were set by judgement, and checked on made data and on the
training photographs.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description.holds import is_held
from tvdenoise.preprocessing.description.runs import Runs

# Up to this many codes may be speckled. More, as in an atlas, have to form regions.
_FEW_CODES = 24
_FEWEST_SAMPLES, _SAMPLES_A_CODE = 64, 10
_LONGEST_HOLD, _FEWEST_HOLDS = 4, 32


def are_labels(line: Array, *, is_signal: bool = True) -> bool:
    """Tell whether neighbouring samples, with NaN for a break, are labels.

    >>> rng = np.random.default_rng(0)
    >>> are_labels(rng.choice([3.0, 4, 9], 500)), are_labels(rng.poisson(0.5, 500) * 1.0)
    (True, False)
    """
    if is_signal and len(np.unique(line[:500])) > _FEW_CODES + 1:
        return False
    if is_signal and is_held(line[~np.isnan(line)]):
        return False
    runs = Runs(line)
    known = ~np.isnan(runs.values)
    codes, ranks = np.unique(runs.values[known], return_inverse=True)
    lengths, is_whole = runs.lengths[known], not (codes % 1).any()
    if len(codes) < 2 or lengths.sum() < max(_FEWEST_SAMPLES, _SAMPLES_A_CODE * len(codes)):
        return False
    is_few = len(codes) <= _FEW_CODES
    if not is_few and (is_signal or not is_whole):
        return False

    # A picture that is enlarged further than this cannot be told from a map of classes.
    is_enlarged = len(lengths) >= _FEWEST_HOLDS and (is_signal or runs.hold <= _LONGEST_HOLD)
    lengths = lengths / (runs.hold if is_enlarged else 1)
    counts = np.bincount(ranks, lengths)
    mean_runs = counts / np.bincount(ranks)
    jumps = abs(np.diff(ranks))[np.diff(np.flatnonzero(known)) == 1]
    skips = np.mean(jumps > 1) if jumps.size else 0
    if not is_few:
        return bool(np.median(mean_runs) >= 2 and skips >= 0.5)
    if len(codes) == 2 and codes[0] == 0 and codes[1] in (255, 65535):  # a mask, however speckled
        return True
    is_gradual = len(codes) > 4 and skips < 0.05
    if is_gradual or _has_tail(codes, counts, mean_runs):
        return False
    is_clean = len(codes) <= 8 and np.mean(lengths < 1.5) < 0.15
    forms_patches = np.median(mean_runs) >= 2 or _has_no_order(counts, len(ranks), skips)
    if is_clean or (forms_patches and skips >= 0.2):
        return True
    if len(codes) == 2:  # Unlike single photons, both values of a mask fill areas.
        in_areas = np.bincount(ranks, lengths * (lengths >= 8)) / counts
        return bool(codes[0] == 0 and is_whole and in_areas.min() > 0.5)
    # Noise that crossed a wide space so often would have filled it.
    spacings = np.diff(codes)
    sides = np.cumsum(np.r_[0, spacings > 1.25 * spacings.min()])[ranks]
    return bool(is_whole and np.mean(np.diff(sides) != 0) >= 0.1)


def _has_no_order(counts: Array, runs: int, skips: float) -> bool:
    """Tell whether neighbours share a code more often than by chance, but not a nearby code."""
    chance = np.outer(counts, counts) / counts.sum() ** 2
    changes = 1 - np.trace(chance)
    return bool(
        runs / counts.sum() < 0.85 * changes
        and skips * changes > 0.88 * 2 * np.triu(chance, 2).sum()
    )


def _has_tail(codes: Array, counts: Array, mean_runs: Array) -> bool:
    """Tell whether an outermost code is rare, and occurs in lone samples."""
    # Codes that lie far apart form groups, so that a flag does not hide the readings' tail.
    spacings = np.diff(codes)
    groups = np.split(np.arange(len(codes)), 1 + np.flatnonzero(spacings > 8 * spacings.min()))
    ends = (group[::way][:2] for group in groups if len(group) > 1 for way in (1, -1))
    return any(
        counts[last] <= max(counts[inner] / 3, counts.sum() / 500, 3) and mean_runs[last] < 1.3
        for last, inner in ends
    )
