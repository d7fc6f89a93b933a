"""The role of each axis, as a letter, and the axes to smooth along.

X, Y and Z are space, T is time, E is a spectrum, C holds channels and S the colours of a pixel.
Any other letter is a plain sequence, whose members are independent. So are x, y and z, which mark
space that is not smoothed unasked, such as the levels of an atmosphere.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from tvdenoise.preprocessing.description.words import meaning_of, plain

#: "space" has no direction yet, and a "level" is a vertical coordinate with uneven steps.
Role = Literal["X", "Y", "Z", "T", "E", "C", "S", "space", "level", "independent", "unknown"]

_LATITUDE = r"(?:\w+ )?[nr]?lat(?:itude)?s?(?: \w+)?|south north(?: stag)?"
_LONGITUDE = r"(?:\w+ )?[nr]?lon(?:gitude)?s?(?: \w+)?|west east(?: stag)?"
_NAMES: dict[Role, str] = {
    "E": r"m z|spectral",
    "X": rf"(?:\w+ )?x(?: \w+)?|x[chqtu]|nx|easting|{_LONGITUDE}",
    "Y": rf"(?:\w+ )?y(?: \w+)?|y[chqtu]|ny|northing|{_LATITUDE}",
    "Z": r"(?:\w+ )?z(?: \w+)?|z[chqtu]|nz",
    "space": r"n?[ij]|rows?|cols?|columns?|height|width|slices?|depth",
    "C": r"c|ch|(?:channel|band|colou?r|variable|component)s?",
    "S": r"s|rgba?",
    "T": r"(?:\w+ )*(?:[xn]?times?|dates?)\d*(?: \w+)*|frames?|steps?|t",
    "level": (
        r"[nop]?lev(?:el)?s?|(?:\w+ )?(?:level|layer)s?|isobaric.*|pressure|bottom top(?: stag)?"
        r"|depth[tuvw]|s (?:rho|w)|s[tw] ocean|sigma"
    ),
    "independent": (
        r"(?:\w+ )?(?:member|ens|ensemble|reali[sz]ation|model|scenario)s?(?: id)?|number"
        r"|series\d+"
    ),
}

_LETTERS = {"X": "x", "Y": "y", "Z": "z", "level": "z", "independent": "R"}
_LETTERS |= dict.fromkeys(("space", "unknown"), "Q")


def role_of(name: object) -> Role:
    """Return the role that a dimension's name gives it.

    >>> [role_of(name) for name in ("rlat", "valid_time", "wavelength", "member_id", "dim_0")]
    ['Y', 'T', 'E', 'independent', 'unknown']
    """
    words = plain(str(name))
    if role := next((role for role in _NAMES if re.fullmatch(_NAMES[role], words)), None):
        return role
    meanings = {meaning_of(words), meaning_of(words.removesuffix("s"))}
    if meanings & {"time", "calendar"}:
        return "T"
    if "scale" in meanings:
        return "E"
    is_list = meanings & {"subject", "batch"} and not words.startswith("sample")
    return "independent" if is_list else "unknown"


def named_axes(
    names: Sequence[object], shape: Sequence[int], stated: Mapping[int, Role] = {}
) -> str:
    """Return the letters of an array's axes, or "" if nothing is known of any.

    `stated` has the roles that a format gives to some axes. They overrule all names but those of
    space and of channels. A stated Y or level is the earth's, and so makes the array a map.

    >>> named_axes(["time", "level", "lat", "lon"], [9] * 4), named_axes(["t", "a", "b"], [9] * 3)
    ('TzYX', 'TYX')
    >>> named_axes(["time", "x"], [9, 9]), named_axes(["a", "b"], [9, 9])
    ('Tx', '')
    """
    roles = [role_of(name) for name in names]
    for axis, role in stated.items():
        is_firm = roles[axis] in ("X", "Y", "Z", "C") or (
            roles[axis] == "space" and role not in "XY"
        )
        roles[axis] = roles[axis] if is_firm else role
    if set(roles) <= {"unknown"}:
        return ""
    if len(roles) == 1:
        return roles[0] if roles[0] in ("T", "E") else "X"
    is_map = {"Y", "level"} & set(stated.values()) or any(
        re.fullmatch(_LATITUDE, plain(str(name))) for name in names
    )
    if is_map and {"X", "Y"} <= set(roles):  # depths and heights, far closer than the grid's cells
        roles = ["level" if role == "space" else role for role in roles]
    if len(roles) == 3 and roles[2] == "unknown" and shape[2] in (3, 4) and "C" not in roles:
        is_rgb = shape[2] == 3 and not is_map and set(roles) <= {"X", "Y", "space", "unknown"}
        roles[2] = "S" if is_rgb else "C"

    def having(*wanted: Role) -> list[int]:
        return [axis for axis, role in enumerate(roles) if role in wanted and shape[axis] > 1]

    # Unknown axes count as space, as in a bare array, but a map has no third dimension of space.
    space, unknown = having("X", "Y", "Z", "space"), having("unknown")
    if not (is_map and space[1:]) and len(space + unknown) <= max(3, len(unknown)):
        space = sorted(space + unknown)
    if len(space) < 2:  # signals, which run along a spectrum or time if there is one
        space = [] if having("E", "T") else space or having("level")[:1]

    letters = [_LETTERS.get(role, role) for role in roles]
    free = [letter for letter in "XYZ" if letter not in [roles[axis] for axis in space]]
    for axis in space[::-1]:
        is_kept = roles[axis] in ("X", "Y", "Z") and roles[axis] not in letters
        letters[axis] = roles[axis] if is_kept else free.pop(0) if free else "Q"
    if len(space) == 1:
        letters[space[0]] = "X"
    return "".join(letters)


def names_for(letters: str) -> list[str]:
    """Return names for dimensions, from which `named_axes` reads the same roles again.

    >>> names_for("RTzYX")
    ['series0', 't', 'level', 'y', 'x']
    """
    names = {letter: letter.lower() for letter in "XYZxyTCS"} | {"z": "level", "E": "spectral"}
    return [names.get(letter, f"series{axis}") for axis, letter in enumerate(letters)]


def channel_axis_of(letters: str) -> int | None:
    """Return the axis of colours, or failing that of channels."""
    return next((letters.index(letter) for letter in "SC" if letter in letters), None)


def smoothed_axes(letters: str, shape: Sequence[int], channel_axis: int | None) -> list[int]:
    """Return the axes of space, or else the spectrum or time, or none if there is none of these."""
    for wanted in ("ZYX", "E", "T"):
        axes = [k for k, letter in enumerate(letters) if letter in wanted and k != channel_axis]
        if any(shape[axis] > 1 for axis in axes):
            return axes
    return []
