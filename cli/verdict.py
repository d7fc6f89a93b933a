"""Which exponent of a comparison did best, as a sentence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tvdenoise.kernels.threads import Threads
from tvdenoise.models import MODELS, Model
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.tuning.search import estimated_errors

if TYPE_CHECKING:
    from tvdenoise.reports.comparison import Candidate, Comparison

# RMS errors within this fraction tie, if measured and if estimated. Chosen by judgement.
_TIE, _ESTIMATED_TIE = 0.02, 0.1
_GEOMETRY = ("channel_axis", "coupling", "axes", "spacing")


def name_of(candidate: "Candidate") -> str:
    """Name a candidate's model."""
    return _model(candidate).phrase


def verdict(found: "Comparison", options: Mapping[str, Any]) -> str:
    """Rank the candidates by their distance from the reference, or else by an estimate of it."""
    if found.reference is None:
        errors = _estimated_errors(found, options)
        tie, basis = _ESTIMATED_TIE, "estimated RMS error"
    else:
        errors = [candidate.rms_error or 0.0 for candidate in found.candidates]
        tie, basis = _TIE, "RMS error"
    ranked = sorted(zip(errors, found.candidates, strict=True), key=lambda pair: pair[0])
    (least, best), *others = ranked
    if not others:
        return f"the {basis} of {name_of(best)} is {least:.3g}"
    error, second = others[0]
    numbers = f"{basis} {least:.3g} against {error:.3g}"
    if error <= least * (1 + tie):
        return f"{name_of(best)} and {name_of(second)} do about equally well ({numbers})"
    flag = f"--model {best.result.model}" if _model(best).growth else f"--beta {best.beta:g}"
    return f"{name_of(best)} beats {name_of(second)} ({numbers}); denoise with {flag}"


def _estimated_errors(found: "Comparison", options: Mapping[str, Any]) -> list[float]:
    """Return the RMS errors by the estimate that also chooses the weights."""
    geometry = Options(**{name: options[name] for name in _GEOMETRY if name in options})
    prepared = Prepared(intake.real_array(found.data), geometry)
    answers = [(_model(candidate), candidate.result.weight) for candidate in found.candidates]
    with Threads(geometry.threads) as threads:
        return estimated_errors(prepared, answers, threads)


def _model(candidate: "Candidate") -> Model:
    return MODELS[candidate.result.model](beta=candidate.beta)
