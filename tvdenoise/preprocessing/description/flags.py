"""Exact values that are no readings, such as a detector's gaps or the holes of a depth map.

Noise spreads a reading over neighbouring values. So a value is a flag if it stands apart from all
the others, or fills an area where noise would have spread it. The limits were set by judgement,
and checked on made data and on the training photographs.
"""

import math
import re

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description import spelt
from tvdenoise.preprocessing.description.runs import Runs

_AREA = 8  # the shortest run of one value that counts as an area
_MOST_CODES = 3  # at each end of the range, such as −1 for gaps and −2 for dead pixels
_FEWEST_STEPS, _NOISY_TURNS, _MOST_SIZES = 16, 0.5, 64
_MOST_BLURRED = 0.05
_NINES = re.compile(r"9[9.]+")
_TYPE_LIMITS = np.ldexp(1.0, [15, 16, 31, 32, 63, 64])


def flags_in(line: Array, samples: Array | None = None, *, areas: bool = True) -> tuple[float, ...]:
    """Return the flags among some values.

    Parameters
    ----------
    line : ndarray
        Neighbouring samples, with NaN for a break.
    samples : ndarray, optional
        All the values, if `line` has only some.
    areas : bool
        Whether to look for values that fill an area, as well as for those that stand apart.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(0.3, 1000).astype(float)
    >>> flags_in(counts)
    ()
    >>> counts[100:120], counts[500] = -1, 65535
    >>> flags_in(counts)
    (-1.0, 65535.0)
    """
    samples = line if samples is None else samples
    levels = np.unique(line[~np.isnan(line)]).astype(float)
    if len(levels) < 2:
        return ()
    found = [code for sign in (1, -1) for code in _apart(line, samples, levels, sign)]
    if 0 in found and _are_salt_and_pepper(line, found, levels):
        found = []
    if areas:
        found += _filling(np.where(np.isin(line, found), np.nan, line) if found else line)
    return tuple(sorted(flag + 0.0 for flag in found if math.isfinite(flag)))


def may_have_flags(lines: Array, channels: Array) -> Array:
    """Rule out most channels at once, given a line and all the samples of each."""
    is_run = lines[:, 1:] == lines[:, :-1]
    for width in (1, 2, 3):  # Seven equal pairs in a row make an area.
        is_run = is_run[:, width:] & is_run[:, :-width]
    others = tuple(range(1, channels.ndim))
    ends = [end.reduce(channels, others, keepdims=True) for end in (np.fmin, np.fmax)]
    steps = np.diff(np.sort(np.hstack([lines, *(end.reshape(-1, 1) for end in ends)])))
    widest = np.fmax.reduce(steps, axis=1)
    is_wide = widest > 8 * np.where(steps > 0, steps, np.inf).min(axis=1)
    low, high = map(np.ravel, ends)
    is_exact = (widest > (high - low) / 2) | ((low < 0) & (widest >= -low))
    for end in ends if is_wide.any() else ():
        is_exact |= (channels == end).sum(others, np.uint32) > 1
    return np.asarray(is_run.any(axis=1) | (is_wide & is_exact))


def shares_flag(line: Array, samples: Array, flag: float) -> bool:
    """Tell whether another channel's flag is one here too, where it stands clear of the noise."""
    others = np.where(line == flag, np.nan, line)
    steps = abs(np.diff(others))
    if not (samples == flag).any() or not (steps := steps[steps > 0]).size:
        return False
    clearance = max(flag - np.nanmax(others), np.nanmin(others) - flag)
    return bool(clearance > max(3 * np.median(steps), 8 * steps.min()))


def is_impossible(flag: float) -> bool:
    """Tell whether a flag is surely no reading, unlike a 0 or the top of a camera's range."""
    return flag < 0 or (_is_customary(flag) and flag > 65535) or _is_nines(flag)


def _is_nines(value: float) -> bool:
    return abs(value) >= 99 and bool(_NINES.fullmatch(spelt(abs(value))))


def _is_customary(value: float) -> bool:
    """Tell whether a value is a usual choice for a flag: all nines, or the limit of a type."""
    size = abs(value)
    is_limit = size >= 1e30 or bool((abs(size - _TYPE_LIMITS) <= 2).any())
    return is_limit or _is_nines(value)


def _apart(line: Array, samples: Array, levels: Array, sign: int) -> list[float]:
    """Return the few greatest values, or with `sign` −1 the least, if a wide gap parts them."""
    end = float((np.fmax if sign > 0 else np.fmin).reduce(samples, axis=None))
    inward = sign * levels[::-sign]
    inward = inward if inward[0] == sign * end else np.r_[sign * end, inward]
    is_only_negative = sign < 0 and end <= -99 and inward[1] <= 0
    if is_only_negative and (_is_customary(end) or np.count_nonzero(samples == end) > 1):
        return [end]
    # The gap has to be wide beside the spread of the nearest values, and beside their spacing.
    for count in range(min(_MOST_CODES, len(inward) - 2), 0, -1):
        rest = inward[count:]
        fifth = max(len(rest) // 5, 1)
        least_gap = (rest[0] - rest[fifth]) * max(1, 8 / fifth)
        if inward[count - 1] - rest[0] <= least_gap:
            continue
        # The line may have missed a tail that bridges the gap.
        edge = sign * rest[0]
        tail = sign * samples[samples >= edge if sign > 0 else samples <= edge].astype(float)
        tail, counts = np.unique(tail, return_counts=True)
        wide = np.flatnonzero(np.diff(tail) > least_gap)
        if not (wide := wide[wide >= len(tail) - 1 - _MOST_CODES]).size:
            continue
        first = wide[0] + 1
        codes, counts, gap = sign * tail[first:], counts[first:], tail[first] - tail[first - 1]
        is_far = gap > rest[0] - rest[-1]
        if is_far and all(map(_is_customary, codes)):
            return list(map(float, codes))
        is_exact = (counts > 1) | (abs(codes[:, None] - codes) == 1).any(axis=1)
        recurs = counts.max() > 1 and counts.max() > (1 if is_far else 2) * Runs(line).hold
        if recurs and is_exact.all() and _is_beyond_noise(line, codes, gap):
            return list(map(float, codes))
    return []


def _are_salt_and_pepper(line: Array, codes: list[float], levels: Array) -> bool:
    """Tell whether codes lie at both ends of the range, and mostly in lone samples."""
    runs, others = Runs(line), levels[~np.isin(levels, codes)]
    lengths = [runs.lengths[runs.values == code] for code in codes]
    are_lone = all(each.size and each.mean() < 1.3 for each in lengths)
    return bool(are_lone and min(codes) < others[0] < max(codes))


def _is_beyond_noise(line: Array, codes: Array, gap: float) -> bool:
    """Tell whether the other values are noisy, but seldom step across half the gap."""
    is_code = np.isin(line, codes)
    others = np.where(is_code, np.nan, line)
    is_change = np.diff(line) != 0
    # Two or three neighbouring levels of a rounded trace would flicker between each other.
    flickers = np.sum(is_change & is_code[1:] & is_code[:-1])
    if 5 * flickers > np.sum(is_code[1:] != is_code[:-1]) or not _is_noisy(Runs(others).steps):
        return False
    steps = abs(np.diff(others))
    steps = steps[~np.isnan(steps)]
    # If the code were a count of 0, then two counts would be about this common among the others.
    share = min(0.1, (1 - is_code.mean()) / 4)
    return bool(np.mean(steps > gap / 2) < share and (codes.any() or len(steps) * share > 3))


def _is_noisy(steps: Array) -> bool:
    """Tell whether the steps have many sizes, or grow and shrink in turn, as under noise."""
    if len(np.unique(abs(steps[:1000]))) > _MOST_SIZES:
        return True
    bends = np.sign(np.diff(steps))
    pairs = bends[1:] * bends[:-1]
    pairs = pairs[~np.isnan(pairs)]
    return len(pairs) >= _FEWEST_STEPS and bool(np.mean(pairs < 0) >= _NOISY_TURNS)


def _filling(line: Array) -> list[float]:
    """Return the values that fill areas whose borders no noise has blurred."""
    if np.isnan(line).all():
        return []
    runs, found = Runs(line), list[float]()
    is_area = runs.lengths >= _AREA * runs.hold
    candidates, which = np.unique(runs.values[is_area], return_inverse=True)
    for value in candidates[np.argsort(-np.bincount(which, runs.lengths[is_area]))[:_MOST_CODES]]:
        beyond = min(line[line < value], line[line > value], key=len)
        codes = np.unique(beyond).tolist()
        is_end = len(codes) < _MOST_CODES and len(beyond) < int(np.sum(line == value))
        if _is_sharp(runs, value, is_end):
            found += [float(value), *codes * is_end]
    return list(set(found))


def _is_sharp(runs: Runs, value: float, is_end: bool) -> bool:
    """Tell whether a value has few borders that noise or a gradual change would make."""
    is_value, is_short = runs.values == value, runs.lengths <= 2 * runs.hold
    is_border = (is_value[:-1] | is_value[1:]) & ~np.isnan(runs.steps)
    others = np.where(is_border, np.nan, runs.steps)
    if not is_border.any() or not _is_noisy(others):
        return False
    reach = np.nanquantile(abs(others), 0.9)
    is_near = abs(runs.steps) <= reach
    # Readings that are clipped come near the limit as they approach it, and seldom elsewhere.
    share_near = np.average(abs(runs.values - value) <= reach, weights=runs.lengths * ~is_value)
    if is_end and np.mean(is_near[is_border]) > 0.3 + share_near:
        return False
    # Noise leaves specks of other values within the areas, and of this value among near ones.
    is_inside = is_short & np.r_[False, is_value[:-2] & is_value[2:], False]
    is_soft = is_short & is_value
    if not is_end:  # A gradual change, when rounded, gives areas side by side.
        is_soft |= ~is_short & ~is_value
        is_soft &= bool(runs.lengths[~is_value].max() > 2)  # Without rounding, none is by chance.
    beside_speck = is_inside[:-1] | is_inside[1:]
    is_blurred = is_near & (beside_speck | is_soft[:-1] | is_soft[1:])
    # Lone photons are specks too, and are seldom side by side to show what is near.
    is_sparse = np.mean(beside_speck[is_border]) > 0.3
    return bool(np.mean(is_blurred[is_border]) <= _MOST_BLURRED and not is_sparse)
