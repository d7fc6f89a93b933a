"""What the headers of a FITS file say: which images are science, and what their axes are."""

import re
from typing import Any

from astropy.io import fits

from tvdenoise.arrays import Array
from tvdenoise.io.document import FileError, Part, log_info
from tvdenoise.preprocessing.description.axes import role_of
from tvdenoise.preprocessing.description.words import kind_of

_SCIENCE = re.compile(r"SCI(ENCE)?|DATA|IMAGE|FLUX")
# What pipelines call their errors, weights, models and tables of distortion, and some masks.
_AUXILIARY = re.compile(
    r".*(QUAL|ERR|UNCERT|SIGMA|VARIAN|WEIGHT|NOISE|EXPOS|COVER|SEGM|WAVE).*"
    r"|(.*[^A-Z])?(I?VAR|INVVAR|STAT|STD|STDDEV|SIG|UNC|RMS|WHT|WGT|WT|BPM|BADPIX|MSK|APERTURE"
    r"|CON|CTX|CONTEXT|COV|EXP|EXPMAP|EXPTIME|SAMP|TIME|NUM|HITS|AREA|PSF|SEG|BKG|BACKGROUND|SKY"
    r"|LAMBDA|WCSDVARR|D2IMARR)([^A-Z].*)?"
)
# The letters of the standard's types of axis. Q is independent.
_TYPES = {
    "E": re.compile(r"FREQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|FELO|BETA|LAMBDA"),
    "T": re.compile(r"TIME|UTC|TAI|MJD|(JD|TT|TDB|TCB|TCG|UT1|GPS)\b"),
    "Q": re.compile(r"STOKES|COMPLEX"),
}
_LONGITUDE = re.compile(r"RA--|.LON|..LN")
_MOSAIC_CARDS = ("BAYERPAT", "COLORTYP", "BAYER", "CFAPAT", "CFATYPE")
_PATTERN = re.compile(r"[RGBCMY]{4}|VALID|TRUE")


def chosen(hdus: Any, wanted: str) -> list[int]:
    """Return the numbers of the HDUs to denoise: the science images, or those that are `wanted`."""
    names = {
        number: hdu.name.upper()
        for number, hdu in enumerate(hdus)
        if hdu.is_image and not isinstance(hdu, fits.GroupsHDU) and hdu.shape and all(hdu.shape)
    }
    if not names:
        raise FileError("it holds no image; export a table's columns as CSV to denoise them")
    listed = ", ".join(f"{number} {name}".strip() for number, name in names.items())
    if wanted:
        taken = [n for n, name in names.items() if wanted.upper() in (str(n), name)]
        if not taken:
            raise FileError(f"it has no image {wanted}; give a name or a number from: {listed}")
        return taken
    taken = [n for n in names if not _is_auxiliary(hdus[n].header)]
    if any(_SCIENCE.fullmatch(names[n]) for n in taken):
        taken = [n for n in taken if _SCIENCE.fullmatch(names[n]) or not n]
    if not taken:
        has_table = any(not hdu.is_image for hdu in hdus)
        raise FileError(
            f"its only images are masks, errors and the like ({listed}); "
            + "export its table's columns as CSV to denoise those, or " * has_table
            + f"add an image's number to the path, as in FILE.fits/{min(names)}"
        )
    if others := dict.fromkeys(name or f"HDU {n}" for n, name in names.items() if n not in taken):
        log_info(f"left alone: {', '.join(others)}")
    return taken


def described(stored: Array, header: Any, primary: Any) -> Part:
    """Return an image with what its own header, or the primary one, states about it."""
    axes, name = _axes(header, stored.shape), str(header.get("EXTNAME") or "")
    # Three planes have been debayered, and some programs leave the card in them.
    is_flat = stored.ndim > 1 and stored.shape[-3:-2] != (3,) and axes.endswith("YX")
    is_mosaic = is_flat and _states_mosaic(header, primary)
    if is_mosaic:
        axes = axes.replace("Z", "Q")  # a sensor's frames
    return Part(stored, axes, "grey", names=(name,) if name else (), is_mosaic=is_mosaic)


def _is_auxiliary(header: Any) -> bool:
    names = [str(header.get(key, "")) for key in ("EXTNAME", "EXTTYPE", "HDUCLAS2", "PRODTYPE")]
    # Words run together in capitals, as in MASKBITS and PIXELDQ, so each end of one is tried.
    words = re.findall(r"[A-Z]+", " ".join(names).upper())
    ends = [end for word in words for n in range(len(word)) for end in (word[n:], word[:n])]
    return "label" in map(kind_of, ends) or any(_AUXILIARY.fullmatch(n.upper()) for n in names)


def _states_mosaic(*headers: Any) -> bool:
    cards = [str(each.get(key, "")).strip().upper() for each in headers for key in _MOSAIC_CARDS]
    if any(re.fullmatch(r"[RGB]{5,}", card) for card in cards):
        raise FileError("it holds a colour mosaic that is not 2×2, as X-Trans is; debayer it first")
    return any(map(_PATTERN.fullmatch, cards))


def _axes(header: Any, shape: tuple[int, ...]) -> str:
    """Return the axis letters. Only those of a cube are told apart by their types."""
    kinds = [str(header.get(f"CTYPE{n}", "")).upper() for n in range(1, len(shape) + 1)]
    is_iraf = kinds[0] == "MULTISPE" or "equispec" in str(header.get("WAT0_001"))
    if is_iraf or (len(shape) <= 2 and _letter(kinds[0]) == "E"):
        return "Q" * (len(shape) - 1) + "X"  # spectra, one a row
    free, letters = list("XY" if any(map(_LONGITUDE.match, kinds)) else "XYZ"), ""  # a sky is flat
    for number, (kind, length) in enumerate(zip(kinds, reversed(shape), strict=True)):
        if len(shape) > 2 and (letter := _letter(kind)):
            letters += "Q" if letter in letters else letter
        elif not free or (number >= 2 and length in (1, 3) and not kind):  # or RGB
            letters += "Q"
        else:
            letters += free.pop(0)
    return letters[::-1]


def _letter(kind: str) -> str:
    """Return the letter for a CTYPE that is not space, or else ""."""
    roles = {"E": "E", "T": "T", "C": "Q", "S": "Q", "independent": "Q"}
    by_name = "" if kind == "DISTANCE" else roles.get(role_of(kind), "")
    return next((letter for letter in _TYPES if _TYPES[letter].match(kind)), by_name)
