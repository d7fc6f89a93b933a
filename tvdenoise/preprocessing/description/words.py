"""What a name says about a column, a band or an array."""

import re
from typing import Literal

from tvdenoise.preprocessing.description import Kind

Meaning = Literal["calendar", "time", "scale", "index", "subject", "batch", "marker"]

# Each pattern must match the whole name without its unit, so "response time" is not a "time".
_NUMBERED = r"(?: ?(?:id|no|nr|num|number|name|index|idx|code|label))?"
_MEANINGS: dict[Meaning, str] = {
    "calendar": r"year|yr|month|hour|minute|doy|(?:week ?day|day of \w+)|quarter|season|jahr|monat",
    "time": (
        r"t|times?|time (?:\w{1,3}|seconds|minutes|hours|days|point|step|stamp|elapsed)|timepoint"
        r"|(?:elapsed|rel|relative|run|retention|test|kinetic)(?: time)?|timestamp|date ?(?:time)?"
        r"|epoch|days?|weeks?|hours|minutes|seconds|secs?|ms|zeit|datum|temps|tiempo|fecha"
    ),
    "scale": (
        r"(?:wave ?(?:length|number)?s?|wl|lambda|λ|nm|cm 1|(?:raman |chemical )?shift|ppm|m z|mz"
        r"|freq(?:uency)?|(?:binding |photon )?energy|2 ?theta|2θ|depth|distance|wellenlänge)"
        r"(?: (?:\d+|nm|cm 1|hz|ev|m))?"
    ),
    "index": rf"(?:index|idx|frame|slice|cycle|step|point|scan|pixel|no|nr|unnamed 0){_NUMBERED}",
    "subject": (
        r"id|(?:well|row|col|column|plate|ch|chan|channel|sensor|probe|device|station|site|roi"
        r"|subject|patient|participant|animal|mouse|cell|track|particle|series|variable|parameter"
        rf"|analyte|detector|electrode|node|location|country|ticker|symbol){_NUMBERED}"
        r"|well (?:row|col|column|position)"
    ),
    "batch": (
        r"(?:sample|specimen|spectrum|run|trial|sweep|rep|replicate|repeat|group|batch|file"
        rf"|experiment|session|treatment|condition|strain){_NUMBERED}"
    ),
    "marker": (
        r"(?:.* )?(?:stim|stimulus|trig|trigger|ttl|sync|marker|flag|event|status|state|mode|class"
        r"|label|code|qc|quality|valid)s?(?: \w+)?"
    ),
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _MEANINGS.items()}
_ANGLE = re.compile(
    r"\b(?:w?dir|direction|wd|heading|hdg|bearing|azimuth|az|yaw|roll|course|cog|phase|angle"
    r"|orientation|rotation|lon|longitude|hue|theta|phi|θ|φ)\d*\b|richtung|winkel"
)
_LABEL = re.compile(
    r"(?:.* )?(?:mask|label|flag|class|classe|classification|segmentation|atlas|quality|scl)s?"
    r"|(?:.* )?(?:qa|qc|dq)(?: .*)?"
)
_UNIT = re.compile(r"[(\[].*| / .*|/(?!z).*|,.*|\.\d+$")  # pandas ends a repeated name in .1
_CALENDAR_WORD = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(\.|[a-z]*(ry|ch|il|e|y|st|ber))?"
    r"|(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?|q0?[1-4]|[ap]m"
)


def plain(heading: str) -> str:
    """Return a name's words in lower case, without its unit.

    >>> plain("SensorID"), plain("#Wave_length (nm)")
    ('sensor id', 'wave length')
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNIT.sub("", heading))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def meaning_of(heading: str) -> Meaning | None:
    """Return the kind of column that a heading names, or None, as for a reading.

    Each "subject" is a separate signal. A "batch" may be one too, or a stretch of one recording.

    >>> [meaning_of(name) for name in ("Time [s]", "Well ID", "trial", "CH1", "T")]
    ['time', 'subject', 'batch', None, None]
    """
    if re.match(r"T(?!\w)(?!.*\b(m?s|sec|min|h)\b)", heading):  # a temperature
        return None
    words = plain(heading)
    return next((name for name, pattern in _PATTERNS.items() if pattern.fullmatch(words)), None)


def kind_of(name: str) -> Kind | None:
    """Return the kind of values that a name suggests, if any. The values have to bear it out.

    >>> [kind_of(name) for name in ("wind_from_direction", "QA_PIXEL", "air quality index")]
    ['angle', 'label', None]
    """
    words = plain(name)
    return "label" if _LABEL.fullmatch(words) else "angle" if _ANGLE.search(words) else None


def is_calendar_word(label: str) -> bool:
    """Whether a cell names a month, a weekday, a quarter, or AM or PM."""
    return bool(_CALENDAR_WORD.fullmatch(label))
