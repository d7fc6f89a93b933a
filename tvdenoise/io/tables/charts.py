"""Updating the cell values that a workbook's charts cache, and that viewers draw from."""

import re
from collections.abc import Mapping
from html import unescape
from itertools import product

#: The new digits of cells by row and column, with None for a formula's result that is unknown.
Changes = Mapping[tuple[int, int], str | None]

_REFERENCE = re.compile(r"(?s)<(\w+:|)f>([^<]*)</\1f>\s*(<\1numCache>.*?</\1numCache>)")
_POINT = re.compile(r"""(?s)<(?:\w+:)?pt\b[^>]*?idx=["'](\d+).*?</(?:\w+:)?pt>""")
_COUNT = re.compile(r"""<(?:\w+:)?ptCount\s+val=["'](\d+)[^>]*>""")


def renewed(xml: str, changes: Mapping[str, Changes]) -> tuple[str, bool]:
    """Return a chart's XML with each sheet's changes applied, and whether a cache was dropped."""
    is_lost = False

    def renew(found: re.Match[str]) -> str:
        nonlocal is_lost
        cache = _renewed_cache(found[3], found[1], unescape(found[2]), changes)
        is_lost |= not cache
        return found[0].removesuffix(found[3]) + cache

    return _REFERENCE.sub(renew, xml), is_lost


def _renewed_cache(cache: str, prefix: str, area: str, changes: Mapping[str, Changes]) -> str:
    """Return a series' ``numCache`` with the changes applied, or "" if its values are unknown."""
    from openpyxl.utils.cell import range_to_tuple

    try:
        title, (left, top, right, bottom) = range_to_tuple(area)
        height, width = bottom - top + 1, right - left + 1
    except (ValueError, TypeError):  # a name, a whole column, or several areas
        return cache if re.match(r"'?\[[1-9]", area) else ""  # keep an external link's cache
    if not (edits := changes.get(title.replace("''", "'"))):
        return cache
    rows, columns = range(top - 1, bottom), range(left - 1, right)
    cells = product(rows, columns) if height * width < len(edits) else edits  # whichever are fewer
    inside = {
        (row - rows.start) * width + column - columns.start: edits[row, column]
        for row, column in cells
        if row in rows and column in columns and (row, column) in edits
    }
    if not inside:
        return cache
    count = _COUNT.search(cache)  # ptCount leaves out hidden rows
    if not count or int(count[1]) != height * width or None in inside.values():
        return ""
    points = {int(point[1]): point[0] for point in _POINT.finditer(cache)}
    for index, digits in inside.items():
        points[index] = f'<{prefix}pt idx="{index}"><{prefix}v>{digits}</{prefix}v></{prefix}pt>'
    xml = "".join(points[index] for index in sorted(points))
    return cache[: count.end()] + xml + _POINT.sub("", cache[count.end() :])
