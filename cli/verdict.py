"""Which exponent of a comparison did best, as a sentence."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tvdenoise.options import Options
from tvdenoise.staging import intake, models
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.risk import Risk, Sample
from tvdenoise.tuning.search import noise_of

if TYPE_CHECKING:
    from tvdenoise.experiments.comparison import Candidate, Comparison

# The share by which RMS errors must differ to count: measured ones, and estimated ones.
_TIE, _ESTIMATED_TIE = 0.02, 0.1
_GEOMETRY = ("channel_axis", "coupling", "axes", "spacing")


def name_of(candidate: "Candidate") -> str:
    """Name a candidate's model."""
    names = {"tv": "total variation", "tikhonov": "Tikhonov", "learned": "the learned model"}
    return names.get(candidate.result.model, f"power {candidate.beta:g}")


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
    flag = (
        f"--beta {best.beta:g}" if best.result.model == "power" else f"--model {best.result.model}"
    )
    return f"{name_of(best)} beats {name_of(second)} ({numbers}); denoise with {flag}"


def _estimated_errors(found: "Comparison", options: Mapping[str, Any]) -> list[float]:
    """Return the RMS errors by the estimate that also chooses the weights."""
    settled = Options(**{name: options[name] for name in _GEOMETRY if name in options})
    data = intake.real_array(found.data)
    stage = Stage(data, Layout.of(data.shape, settled), settled)
    noise = noise_of(stage, False)
    risk = Risk(Sample.of(stage, False), noise, settled.threads)
    items, variances = np.arange(len(stage.data)), (noise.sigma * stage.scale) ** 2
    squares = []
    for candidate in found.candidates:
        if candidate.result.model == "learned":
            risks = risk.learned(models.Model.of(Options(model="learned")))
            squares.append(float(np.mean(risks * variances)))
            continue
        model = models.Model.of(Options(beta=candidate.beta))
        staged = models.staged_weight(stage, model, candidate.result.weight)
        weights = np.broadcast_to(staged.reshape(len(staged), -1)[:, 0], items.shape)
        squares.append(float(np.mean(risk(model, weights, items) * variances)))
    # Their differences are far surer than their level, which may even come out negative.
    lift = max(0.01 * float(variances.mean()) - min(squares), 0)
    return [math.sqrt(square + lift) for square in squares]
