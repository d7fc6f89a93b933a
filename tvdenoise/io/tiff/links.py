"""The links by which an OME-TIFF names itself, and the other files of its data set.

Left alone, they would lead a reader from an output back to the noisy inputs.
"""

import math
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import quoteattr, unescape

import numpy as np
from tifffile import TiffFile

from tvdenoise.io.document import damaged, warn

_LINK = re.compile(r"<((?:\w+:)?UUID)\b([^>]*)>([^<]*)</\1>")
_ROOT_ID = re.compile(r"""(<(?:\w+:)?OME\b[^>]*?\sUUID=["'])([^"']*)""")
_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")

Place = tuple[int, ...]  # of a plane, along Z, C and T


@dataclass(frozen=True)
class Links:
    """The OME-XML of a file that has links.

    Attributes
    ----------
    xml : str
        The XML of the whole data set.
    alone : str
        The XML cut down to this file's planes, without links. Empty if they form no stack.
    others : frozenset of str or None
        The names of the set's other files, or None if its description cannot be found.
    own : str
        This file's UUID in the links.
    """

    xml: str
    alone: str
    others: frozenset[str] | None
    own: str

    @property
    def is_shared(self) -> bool:
        """Whether the data set has other files."""
        return self.others is None or bool(self.others)

    def description(self, name: str, companions: Mapping[str, str]) -> bytes:
        """Return the XML for an output, given the new names of the files written beside it."""
        if self.others is None or not self.others <= companions.keys():
            kept = "describes only its own planes" if self.alone else "has no OME metadata"
            warn(
                f"it is one file of an OME data set, and its output {kept}; to keep them linked, "
                "denoise all the files in one command"
            )
            return _renewed(self.alone).encode()

        def relink(link: re.Match[str]) -> str:
            target = name if link[3].strip() == self.own else companions[_file_name(link[2])]
            identifier = _new_identifier(link[3]) if self.others else link[3]
            return f"<{link[1]} FileName={quoteattr(target)}>{identifier}</{link[1]}>"

        return _LINK.sub(relink, _renewed(self.xml) if self.others else self.xml).encode()


def find(tiff: TiffFile, path: Path) -> Links | None:
    """Return the links of a file, if it has any."""
    xml = tiff.ome_metadata or ""
    own = found[2] if (found := _ROOT_ID.search(xml)) else ""
    if stub := re.search(r"<(?:\w+:)?BinaryOnly\b([^>]*)>", xml):
        xml = _described_elsewhere(path.parent / _file_name(stub[1], "MetadataFile"))
        xml = _ROOT_ID.sub(lambda root: root[1] + own, xml)
    names = {link[3].strip(): _file_name(link[2]) for link in _LINK.finditer(xml)}
    if own not in names:
        by_name = [key for key, name in names.items() if name.lower() == path.name.lower()]
        renamed = list(names) if len(names) == 1 and not stub and not own else []
        own = next(iter(by_name + renamed), own)
    if stub and own not in names:
        return Links("", "", None, own)
    others = frozenset(name for key, name in names.items() if key != own)
    if others:
        return Links(xml, _own_planes(xml, own, len(tiff.pages)), others, own)
    _check_planes(xml, tiff.filehandle.size)
    return Links(xml, _LINK.sub("", xml), others, own) if names else None


def as_floats(xml: str) -> str:
    """Set the pixel type of every image in OME-XML to float32."""

    def retype(pixels: re.Match[str]) -> str:
        tag = re.sub(r"""\sSignificantBits=["']\d+["']""", "", pixels[0])
        return re.sub(r"""(\s(?:Pixel)?Type=["'])\w+""", r"\1float", tag)

    return re.sub(r"<(?:\w+:)?Pixels\b[^>]*>", retype, xml)


def _check_planes(xml: str, size: int) -> None:
    """Refuse XML with more planes than the file has bytes, since tifffile would list them all."""
    for attributes, body in re.findall(r"(?s)<(?:\w+:)?Pixels\b([^>]*)>(.*?)Pixels>", xml):
        planes = math.prod(map(int, re.findall(r"""\sSize[ZCT]=["'](\d+)""", attributes)))
        if planes > size and "TiffData" in body:
            raise damaged("TIFF", f"it is too short for the {planes:,} planes that it declares")


def _file_name(attributes: str, key: str = "FileName") -> str:
    found = re.search(rf"""{key}=(["'])(.*?)\1""", attributes)
    return unescape(found[2], {"&quot;": '"', "&apos;": "'"}) if found else ""


def _described_elsewhere(path: Path) -> str:
    """Read the XML of the set's first file, or of its companion file."""
    path = path.with_name(PureWindowsPath(path.name).name)
    with suppress(OSError, ValueError):
        if path.suffix.lower() in _SUFFIXES:
            with TiffFile(path) as tiff:
                return tiff.ome_metadata or ""
        if path.is_file() and path.suffix.lower() in (".ome", ".xml"):
            return path.read_text("utf-8-sig")
    return ""


def _new_identifier(old: str) -> str:
    """Derive an output's UUID from its input's, so that all outputs agree. Readers search by it."""
    return uuid.uuid5(uuid.NAMESPACE_URL, f"denoised:{old.strip()}").urn


def _renewed(xml: str) -> str:
    return _ROOT_ID.sub(lambda root: root[1] + _new_identifier(root[2]), xml)


def _own_planes(xml: str, own: str, pages: int) -> str:
    """Cut the description of a data set down to the planes in one of its files."""
    try:
        tree = minidom.parseString(xml)
        for image in tree.getElementsByTagNameNS("*", "Image"):
            for pixels in _children(image, "Pixels"):
                if places := _places(pixels, own, pages):
                    _restrict(pixels, places)
                    continue
                for element in [image, *tree.getElementsByTagNameNS("*", "ImageRef")]:
                    if element.getAttribute("ID") == image.getAttribute("ID"):
                        _remove(element)
    except (ExpatError, ValueError, IndexError):
        return ""
    return tree.toxml("UTF-8").decode() if tree.getElementsByTagNameNS("*", "TiffData") else ""


def _places(pixels: minidom.Element, own: str, pages: int) -> dict[Place, int]:
    """Return the page of each plane of an image that lies in this file."""
    order = pixels.getAttribute("DimensionOrder")[:1:-1]
    sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in order}
    sizes["C"] //= _samples_a_pixel(pixels)
    shape, places = tuple(sizes.values()), {}
    for data in _children(pixels, "TiffData"):
        link = _LINK.search(data.toxml())
        if link and link[3].strip() != own:
            continue
        first = np.ravel_multi_index([_number(data, f"First{axis}") for axis in order], shape)
        count = _number(data, "PlaneCount") or (1 if data.hasAttribute("IFD") else pages)
        for step in range(min(count, pages)):
            at = dict(zip(order, np.unravel_index(first + step, shape), strict=True))
            places[tuple(int(at[axis]) for axis in "ZCT")] = _number(data, "IFD") + step
    return places


def _restrict(pixels: minidom.Element, places: dict[Place, int]) -> None:
    """Renumber an image as if it had only these planes, or raise `ValueError`."""
    kept = [sorted(set(indices)) for indices in zip(*places, strict=True)]
    depths, channels, _ = kept
    if math.prod(map(len, kept)) != len(places) or depths[-1] - depths[0] >= len(depths):
        raise ValueError("the planes form no stack")
    if len(depths) < int(pixels.getAttribute("SizeZ")):
        warn("its stack goes on in other files; give --stack to smooth across them")
    numbers = [{old: new for new, old in enumerate(indices)} for indices in kept]

    def renumber(element: minidom.Element, prefix: str, place: Place) -> None:
        for axis, new, old in zip("ZCT", numbers, place, strict=True):
            element.setAttribute(prefix + axis, str(new[old]))

    for axis, indices, each in zip("ZCT", kept, (1, _samples_a_pixel(pixels), 1), strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(indices) * each))
    for number, channel in enumerate(_children(pixels, "Channel")):
        if number not in channels:
            _remove(channel)
    for plane in _children(pixels, "Plane"):
        place = tuple(_number(plane, f"The{axis}") for axis in "ZCT")
        if place in places:
            renumber(plane, "The", place)
        else:
            _remove(plane)
    old = _children(pixels, "TiffData")
    assert pixels.ownerDocument
    for place, page in places.items():
        data = pixels.ownerDocument.createElementNS(old[0].namespaceURI, old[0].tagName)
        renumber(data, "First", place)
        data.setAttribute("IFD", str(page))
        data.setAttribute("PlaneCount", "1")
        pixels.insertBefore(data, old[0])
    for data in old:
        _remove(data)


def _samples_a_pixel(pixels: minidom.Element) -> int:
    channels = _children(pixels, "Channel")
    return (channels and _number(channels[0], "SamplesPerPixel")) or 1


def _children(element: minidom.Element, name: str) -> list[minidom.Element]:
    nodes = element.childNodes
    return [node for node in nodes if isinstance(node, minidom.Element) and node.localName == name]


def _number(element: minidom.Element, name: str) -> int:
    return int(element.getAttribute(name) or 0)


def _remove(element: minidom.Element) -> None:
    assert element.parentNode
    element.parentNode.removeChild(element)
