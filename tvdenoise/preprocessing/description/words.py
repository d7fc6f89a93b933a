"""What a name says about a column, a band or an array."""

import re
from typing import Literal

from tvdenoise.preprocessing.description import Kind

Meaning = Literal["calendar", "time", "scale", "index", "counter", "subject", "batch", "marker"]

# Each pattern must match the whole name without its unit, so "response time" is not a "time".
_NUMBERED = r"(?: ?(?:id|no|nr|num|number|name|index|idx|code|label))?"
_QUALITY = r"(?<!air )(?<!water )quality"
_LABELS = rf"mask|label|flag|class|classe|classification|segmentation|atlas|scl|{_QUALITY}"
_CHECKS = r"(?:.* )?(?:qa|qc|dq)(?: .*)?"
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
    "counter": rf"(?:sub ?(?:frame|sample)|packet|seq|sequence|tick|(?:.* )?counter){_NUMBERED}",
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
        rf"(?:.* )?(?:{_LABELS}|stim|stimulus|trig|trigger|ttl|sync|marker|event|status|state|mode"
        rf"|code|valid|set ?point|setting|target|command|sollwert)s?(?: \w+)?|{_CHECKS}"
    ),
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _MEANINGS.items()}
_ANGLE = re.compile(
    r"\b(?:w?dir|direction|wd|heading|hdg|bearing|azimuth|az|yaw|roll|course|cog|phase|angle"
    r"|orientation|rotation|lon|longitude|hue|theta|phi|θ|φ)\d*\b|richtung|winkel"
)
_LABEL = re.compile(rf"(?:.* )?(?:{_LABELS})s?|{_CHECKS}")
_CLOCK = re.compile(r"\b(?:time|date|epoch|elapsed|zeit|datum|temps|tiempo|fecha)\b")
_DATE_PART = re.compile(r"year|month|day|hour|minute|date|timestamp")
_IDENTIFIER = re.compile(
    r"(?:.* )?(?:u?id|zip|zip ?code|post(?:al)? ?code|plz|mrn|serial|phone|checksum|crc)(?: \w+)?"
    r"|(?:patient|subject|participant|record|case|account|order) ?(?:no|nr|num|number)"
)
_SCORE = re.compile(
    r"(?:.* )?(?:likelihood|confidence|conf)(?: \d+)?|score|prob|probability"
    r"|(?:(?:signal|fit|fix|track|tracking|data) )?quality"
)
_FRACTION = re.compile(rf"(?:.* )?(?:score|prob|probability|visibility|{_QUALITY})(?: \d+)?")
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


def mentions_time(heading: str) -> bool:
    """Whether a name has a word for time in it, as an axis has, and "response time" too."""
    return bool(_CLOCK.search(plain(heading)))


def names_date(heading: str) -> bool:
    """Whether a name is that of a date or a part of one, and never that of a reading."""
    return bool(_DATE_PART.fullmatch(plain(heading)))


def names_identifier(heading: str) -> bool:
    """Whether a name says that whole numbers under it identify things."""
    return bool(_IDENTIFIER.fullmatch(plain(heading)))


def names_score(heading: str, *, is_fraction: bool) -> bool:
    """Whether a name says how far other columns can be trusted. Some do so only for fractions.

    >>> [names_score(name, is_fraction=False) for name in ("nose_likelihood", "pain score")]
    [True, False]
    """
    words = plain(heading)
    return bool(_SCORE.fullmatch(words) or (is_fraction and _FRACTION.fullmatch(words)))


def is_calendar_word(label: str) -> bool:
    """Whether a cell names a month, a weekday, a quarter, or AM or PM."""
    return bool(_CALENDAR_WORD.fullmatch(label))
