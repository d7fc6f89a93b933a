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

PlaneIndex = tuple[int, ...]  # of a plane, along Z, C and T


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
    file_uuid : str
        This file's UUID in the links.
    """

    xml: str
    alone: str
    others: frozenset[str] | None
    file_uuid: str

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
            return _with_new_uuid(self.alone).encode()

        def relink(link: re.Match[str]) -> str:
            target = name if link[3].strip() == self.file_uuid else companions[_file_name(link[2])]
            identifier = _new_uuid(link[3]) if self.others else link[3]
            return f"<{link[1]} FileName={quoteattr(target)}>{identifier}</{link[1]}>"

        return _LINK.sub(relink, _with_new_uuid(self.xml) if self.others else self.xml).encode()


def find(tiff: TiffFile, path: Path) -> Links | None:
    """Return the links of a file, if it has any."""
    xml = tiff.ome_metadata or ""
    file_uuid = found[2] if (found := _ROOT_ID.search(xml)) else ""
    if stub := re.search(r"<(?:\w+:)?BinaryOnly\b([^>]*)>", xml):
        xml = _described_elsewhere(path.parent / _file_name(stub[1], "MetadataFile"))
        xml = _ROOT_ID.sub(lambda root: root[1] + file_uuid, xml)
    names = {link[3].strip(): _file_name(link[2]) for link in _LINK.finditer(xml)}
    if file_uuid not in names:
        by_name = [key for key, name in names.items() if name.lower() == path.name.lower()]
        renamed = list(names) if len(names) == 1 and not stub and not file_uuid else []
        file_uuid = next(iter(by_name + renamed), file_uuid)
    if stub and file_uuid not in names:
        return Links("", "", None, file_uuid)
    others = frozenset(name for key, name in names.items() if key != file_uuid)
    if others:
        return Links(xml, _xml_of_file(xml, file_uuid, len(tiff.pages)), others, file_uuid)
    _check_planes(xml, tiff.filehandle.size)
    return Links(xml, _LINK.sub("", xml), others, file_uuid) if names else None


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


def _new_uuid(old: str) -> str:
    """Derive an output's UUID from its input's, so that all outputs agree. Readers search by it."""
    return uuid.uuid5(uuid.NAMESPACE_URL, f"denoised:{old.strip()}").urn


def _with_new_uuid(xml: str) -> str:
    return _ROOT_ID.sub(lambda root: root[1] + _new_uuid(root[2]), xml)


def _xml_of_file(xml: str, file_uuid: str, pages: int) -> str:
    """Cut the description of a data set down to the planes in one of its files."""
    try:
        tree = minidom.parseString(xml)
        for image in tree.getElementsByTagNameNS("*", "Image"):
            for pixels in _children(image, "Pixels"):
                if ifds := _plane_ifds(pixels, file_uuid, pages):
                    _restrict(pixels, ifds)
                    continue
                for element in [image, *tree.getElementsByTagNameNS("*", "ImageRef")]:
                    if element.getAttribute("ID") == image.getAttribute("ID"):
                        _remove(element)
    except (ExpatError, ValueError, IndexError):
        return ""
    return tree.toxml("UTF-8").decode() if tree.getElementsByTagNameNS("*", "TiffData") else ""


def _plane_ifds(pixels: minidom.Element, file_uuid: str, pages: int) -> dict[PlaneIndex, int]:
    """Return the page of each plane of an image that lies in this file."""
    order = pixels.getAttribute("DimensionOrder")[:1:-1]
    sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in order}
    sizes["C"] //= _samples_per_pixel(pixels)
    shape, ifds = tuple(sizes.values()), {}
    for data in _children(pixels, "TiffData"):
        link = _LINK.search(data.toxml())
        if link and link[3].strip() != file_uuid:
            continue
        first = np.ravel_multi_index([_number(data, f"First{axis}") for axis in order], shape)
        count = _number(data, "PlaneCount") or (1 if data.hasAttribute("IFD") else pages)
        for step in range(min(count, pages)):
            at = dict(zip(order, np.unravel_index(first + step, shape), strict=True))
            ifds[tuple(int(at[axis]) for axis in "ZCT")] = _number(data, "IFD") + step
    return ifds


def _restrict(pixels: minidom.Element, ifds: dict[PlaneIndex, int]) -> None:
    """Renumber an image as if it had only these planes, or raise `ValueError`."""
    kept = [sorted(set(indices)) for indices in zip(*ifds, strict=True)]
    depths, channels, _ = kept
    if math.prod(map(len, kept)) != len(ifds) or depths[-1] - depths[0] >= len(depths):
        raise ValueError("the planes form no stack")
    if len(depths) < int(pixels.getAttribute("SizeZ")):
        warn("its stack goes on in other files; give --stack to smooth across them")
    numbers = [{old: new for new, old in enumerate(indices)} for indices in kept]

    def renumber(element: minidom.Element, prefix: str, index: PlaneIndex) -> None:
        for axis, new, old in zip("ZCT", numbers, index, strict=True):
            element.setAttribute(prefix + axis, str(new[old]))

    for axis, indices, each in zip("ZCT", kept, (1, _samples_per_pixel(pixels), 1), strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(indices) * each))
    for number, channel in enumerate(_children(pixels, "Channel")):
        if number not in channels:
            _remove(channel)
    for plane in _children(pixels, "Plane"):
        index = tuple(_number(plane, f"The{axis}") for axis in "ZCT")
        if index in ifds:
            renumber(plane, "The", index)
        else:
            _remove(plane)
    old = _children(pixels, "TiffData")
    assert pixels.ownerDocument
    for index, page in ifds.items():
        data = pixels.ownerDocument.createElementNS(old[0].namespaceURI, old[0].tagName)
        renumber(data, "First", index)
        data.setAttribute("IFD", str(page))
        data.setAttribute("PlaneCount", "1")
        pixels.insertBefore(data, old[0])
    for data in old:
        _remove(data)


def _samples_per_pixel(pixels: minidom.Element) -> int:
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
