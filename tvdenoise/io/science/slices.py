"""Arranging DICOM slices, whether files or frames, into volumes by their attributes."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import warn
from tvdenoise.io.science.dicom_attributes import ALIKE, ORDER, Attributes, values

_SAME_DIRECTION = 2e-3  # of a direction cosine
_SAME_POSITION = 1 / 20  # of a pixel


class Arrangement(NamedTuple):
    """The indices of some slices, laid out along `axes`, and the size of their voxels.

    Z runs along their normal, and T through those at one position. Q holds unrelated pictures.
    """

    numbers: Array
    axes: str
    spacing: Mapping[str, float]


class _Slice(NamedTuple):
    number: int
    attributes: Attributes
    place: Array  # in millimetres along the normal, the rows and the columns

    @property
    def pixel(self) -> dict[str, float]:
        sides = values(self.attributes, "PixelSpacing")
        return {"Y": sides[0], "X": sides[1]} if len(sides) == 2 and min(sides) > 0 else {}


def arrange(slices: Sequence[Attributes], name: str) -> list[Arrangement]:
    """Sort the slices of one series into volumes. `name` is what warnings call the series."""
    unplaced = [_Slice(number, each, np.zeros(3)) for number, each in enumerate(slices)]
    found = []
    for alike in _grouped(unplaced, [str([each.get(key) for key in ALIKE]) for each in slices]):
        volumes = [each for plane in _parallel(alike) for each in _volumes(_placed(plane), name)]
        found += [each for each in volumes if each.axes]
        if lone := [int(each.numbers) for each in volumes if not each.axes]:
            numbers = np.squeeze(np.sort(lone))
            found.append(Arrangement(numbers, "Q" * numbers.ndim, alike[0].pixel))
    return found


def has_position(attributes: Attributes) -> bool:
    """Tell whether a slice says where it lies."""
    return bool(_orientation(attributes) or values(attributes, "SliceLocation"))


def _orientation(attributes: Attributes) -> list[float]:
    """Return the directions of rows and columns, if the slice has those and a position."""
    cosines = values(attributes, "ImageOrientationPatient")
    is_whole = len(cosines) == 6 and len(values(attributes, "ImagePositionPatient")) == 3
    return cosines if is_whole else []


def _grouped(slices: list[_Slice], keys: Sequence[Hashable]) -> list[list[_Slice]]:
    groups = defaultdict(list)
    for key, each in zip(keys, slices, strict=True):
        groups[key].append(each)
    return list(groups.values())


def _clusters(slices: list[_Slice], points: Sequence[object], gap: float) -> list[list[_Slice]]:
    """Group slices, in rising order, where a coordinate of their `points` jumps by over `gap`."""
    ranks = []
    for column in np.reshape(np.array(points, float), (len(slices), -1)).T:
        ordered = np.sort(column)
        ranks.append(np.searchsorted(ordered[:-1][np.diff(ordered) > gap], column))
    order = np.lexsort(ranks)
    return _grouped([slices[n] for n in order], list(map(tuple, np.transpose(ranks)[order])))


def _parallel(slices: list[_Slice]) -> list[list[_Slice]]:
    cosines = [_orientation(each.attributes) or [0] * 6 for each in slices]
    return _clusters(slices, cosines, _SAME_DIRECTION)


def _placed(slices: list[_Slice]) -> list[_Slice]:
    """Give parallel slices their places."""
    if cosines := _orientation(slices[0].attributes):
        basis = np.array([np.cross(cosines[:3], cosines[3:]), cosines[:3], cosines[3:]])
        places = [basis @ values(each.attributes, "ImagePositionPatient") for each in slices]
    else:
        depths = [values(each.attributes, "SliceLocation") or [0] for each in slices]
        places = [np.array([depth[0], 0, 0]) for depth in depths]
    return [each._replace(place=place) for each, place in zip(slices, places, strict=True)]


def _by_position(slices: list[_Slice]) -> tuple[list[list[_Slice]], Array]:
    """Return the slices at each depth, and the steps from one depth to the next."""
    same = _SAME_POSITION * min(slices[0].pixel.values(), default=0.02)
    positions = _clusters(slices, [each.place[0] for each in slices], same)
    return positions, np.diff([group[0].place[0] for group in positions])


def _volumes(slices: list[_Slice], name: str) -> Iterator[Arrangement]:
    positions, steps = _by_position(slices)
    # A tilted gantry shifts each slice sideways, but by less than the step to the next.
    pieces = _clusters(slices, [each.place[1:] for each in slices], steps.max(initial=1))
    if not pieces[1:] and not (_is_whole(positions) and _is_even(steps)):
        pieces = _acquisitions(slices) or _across_gap(slices, steps, name)
    if pieces[1:]:
        for piece in pieces:
            yield from _volumes(piece, name)
    elif _is_whole(positions):
        yield _laid_out(positions, steps)
    else:
        warn(f"the slices of {name} do not form whole volumes; each is done alone")
        yield from (Arrangement(np.array(each.number), "", each.pixel) for each in slices)


def _is_whole(positions: list[list[_Slice]]) -> bool:
    return len({len(group) for group in positions}) == 1


def _is_even(steps: Array) -> bool:
    return not steps.size or bool(abs(steps / np.median(steps) - 1).max() <= 0.1)


def _acquisitions(slices: list[_Slice]) -> list[list[_Slice]]:
    """Split slices by the first attribute that makes whole volumes which overlap, if one does."""
    extent = np.ptp([each.place[0] for each in slices])
    for keyword in ORDER:
        groups = _grouped(slices, [tuple(values(each.attributes, keyword)) for each in slices])
        covered = sum(np.ptp([each.place[0] for each in group]) for group in groups)
        if groups[1:] and covered >= extent and all(_is_whole(_by_position(g)[0]) for g in groups):
            return groups
    return []


def _across_gap(slices: list[_Slice], steps: Array, name: str) -> list[list[_Slice]]:
    """Split slices at gaps of over two missing ones."""
    usual = np.sort(steps)[(steps.size - 1) // 2]
    pieces = _clusters(slices, [each.place[0] for each in slices], 3.5 * usual)
    if pieces[1:]:
        warn(f"{name} has a gap, and is not smoothed across it")
    return pieces


def _laid_out(positions: list[list[_Slice]], steps: Array) -> Arrangement:
    """Lay positions along Z, and the slices at each along T."""

    def differs_by_position(keyword: str) -> bool:
        found = [sorted(values(each.attributes, keyword) for each in group) for group in positions]
        return any(each != found[0] for each in found)

    # An attribute with the same values at every position names the volumes. Others, such as the
    # moment at which a slice was taken, only break ties.
    keywords = sorted(ORDER, key=differs_by_position)
    ordered = [
        sorted(group, key=lambda s: ([values(s.attributes, k) for k in keywords], s.number))
        for group in positions
    ]
    numbers = np.transpose([[each.number for each in group] for group in ordered])
    spacing = positions[0][0].pixel
    if steps.size:
        step = float(np.median(steps))
        spacing = spacing and {**spacing, "Z": step}
        if not _is_even(steps):
            warn(
                f"its slices are {steps.min():.3g} to {steps.max():.3g} mm apart, and are taken to "
                f"be {step:.3g} mm; look for missing slices, or give --axes YX"
            )
    axes = "".join(axis for axis, length in zip("TZ", numbers.shape, strict=True) if length > 1)
    return Arrangement(numbers.squeeze(), axes, spacing)
