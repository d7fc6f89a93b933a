"""What a DICOM slice says about itself, in one form for a file and for a frame of a file."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydicom.tag import Tag

from tvdenoise.io.science.dicom_pixels import frame_count

Attributes = Mapping[str, Any]

#: The slices of a volume agree in these.
ALIKE = (
    *("Rows", "Columns", "PhotometricInterpretation", "PixelSpacing", "FrameOfReferenceUID"),
    *("ImageType", "FrameType", "ComplexImageComponent", "StackID"),
    *("EnergyWindowVector", "DetectorVector"),
)
#: Slices at one position are ordered by these: contrasts first, so that time runs within each.
ORDER = (
    *("EchoTime", "EffectiveEchoTime", "EchoNumbers", "InversionTime", "InversionTimes"),
    *("FlipAngle", "DiffusionBValue", "DiffusionGradientOrientation"),
    *("TemporalPositionIdentifier", "TemporalPositionIndex", "DimensionIndexValues"),
    *("NominalPercentageOfCardiacPhase", "NominalPercentageOfRespiratoryPhase"),
    *("AcquisitionNumber", "FrameAcquisitionNumber", "FrameReferenceTime"),
    *("AcquisitionDateTime", "FrameAcquisitionDateTime", "AcquisitionDate", "AcquisitionTime"),
    *("TriggerTime", "NominalCardiacTriggerDelayTime", "InstanceNumber", "ContentTime"),
)
#: How the stored numbers become values.
CODING = (
    *("RescaleSlope", "RescaleIntercept", "DoseGridScaling", "BitsAllocated"),
    *("PixelRepresentation", "PixelPaddingValue", "PixelPaddingRangeLimit"),
)

_PLACE = ("ImagePositionPatient", "ImageOrientationPatient", "SliceLocation")
_KEYWORDS = {Tag(keyword): keyword for keyword in (*ALIKE, *ORDER, *CODING, *_PLACE)}
_DIRECTION = "DiffusionGradientDirectionSequence"


def _of_item(dataset: Any) -> dict[str, Any]:
    """Return the well-formed attributes at the top of a data set, or of an item in it."""
    found = {}
    for tag in _KEYWORDS.keys() & dataset.keys():
        with suppress(Exception):
            keyword, value = _KEYWORDS[tag], dataset[tag].value
            # Times lose their colons and zone, to be compared as numbers.
            is_time = dataset[tag].VR in ("TM", "DT")
            found[keyword] = re.sub(r":|[+-]\d{4}$", "", str(value)) if is_time else value
    return found


def of_frames(dataset: Any) -> list[Attributes]:
    """Return the attributes of each frame: its own, else the shared ones, else the file's."""
    count = frame_count(dataset)
    shared = _of_item(dataset) | _of_groups(dataset, "SharedFunctionalGroupsSequence", 0)
    frames = [
        shared | _of_groups(dataset, "PerFrameFunctionalGroupsSequence", n) for n in range(count)
    ]
    # Radiotherapy and nuclear medicine have lists instead, with an entry for each frame.
    lists = {name: values(dataset, name) for name in ALIKE if name.endswith("Vector")}
    step = (values(dataset, "SpacingBetweenSlices") or [0])[0]
    depths = [step * number for number in values(dataset, "SliceVector")]
    if depths := values(dataset, "GridFrameOffsetVector") or depths:
        lists |= {"SliceLocation": depths, "ImagePositionPatient": [np.nan] * len(depths)}
    for name, entries in lists.items():
        for frame, entry in zip(frames, entries * (len(entries) >= count), strict=False):
            frame[name] = entry
    return list(frames)


def _of_groups(dataset: Any, sequence: str, number: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    groups = dataset.get(sequence) or ()
    group = groups[number] if number < len(groups) else {}
    for tag in list(group.keys()):
        if not tag.is_private and group[tag].VR == "SQ" and (items := group[tag].value):
            for item in (items[0], *(items[0].get(_DIRECTION) or ())):
                found |= _of_item(item)
    return found


def values(item: Any, keyword: str) -> list[float]:
    """Return an element's numbers; none if it is absent, empty or malformed."""
    try:
        if (value := item.get(keyword)) is None:
            return []
        found = np.array(value, float).ravel()
    except (ValueError, TypeError, AttributeError):
        return []
    return found.tolist() if np.isfinite(found).all() else []


def rescaling(attributes: Attributes) -> tuple[float, float]:
    """Return the slope and the intercept."""
    slope = values(attributes, "RescaleSlope") or values(attributes, "DoseGridScaling") or [1.0]
    return slope[0] or 1.0, (values(attributes, "RescaleIntercept") or [0.0])[0]


def is_phase(attributes: Attributes) -> bool:
    """Tell whether a slice holds the phase of an MR signal."""
    kinds = attributes.get("FrameType") or attributes.get("ImageType") or ()
    stated = {*list(kinds)[2:], str(attributes.get("ComplexImageComponent"))}
    return not isinstance(kinds, str) and bool(stated & {"P", "PHASE", "PHASE MAP"})
