"""How ``denoise`` reports a result: as a line of text, or as a JSON object."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise import Result
from tvdenoise.io import Part
from tvdenoise.noise.description import rounded

from .console import print_json, say

# A change below this fraction of the noise's σ is reported as negligible. Chosen by judgement.
_NEGLIGIBLE = 0.1


def summarise(
    heading: str, result: Result, scores: Mapping[str, float], restored: Sequence[str] = ()
) -> None:
    """Print what noise was found and how much was removed, on one line."""
    clauses = [heading]
    if result.noise is not None:
        clauses.append(result.noise.describe())
    elif result.sigma is not None:
        clauses.append(f"noise of {_numbers(result.sigma, 3)}")
    if (count := result.spikes) is not None:
        replaced = f"{count:,} spike sample{'s' * (count > 1)} replaced"
        clauses.append(replaced if count else "no spike found")
    clauses += restored
    nothing = "nothing else" if restored or count else "nothing"
    level = 0.0 if result.sigma is None else float(np.sqrt(np.mean(np.square(result.sigma))))
    removed = f"removed {rounded(result.removed)} RMS" if result.removed else f"{nothing} changed"
    if 0 < result.removed < _NEGLIGIBLE * level:
        removed = f"next to {nothing} changed ({result.removed:.2g} RMS)"
    clauses.append(f"{removed} (model {result.model}, weight {_numbers(result.weight)})")
    if not result.converged:
        clauses.append("not converged")
    if scores:
        clauses.append(f"PSNR {scores['input_psnr']:.2f} -> {scores['psnr']:.2f} dB")
    if np.isfinite(scores.get("ssim", np.nan)):
        clauses.append(f"SSIM {scores['input_ssim']:.3f} -> {scores['ssim']:.3f}")
    say("; ".join(clauses))


def detail(description: str, result: Result) -> None:
    """Print how the data was read, how it was solved and what was proved."""
    work = result.method + (f", {result.iterations} iterations" if result.iterations else "")
    proved = "no error bound for this model"
    if result.error_bound is not None:
        proved = f"at most {result.error_bound:.2g} from the energy's exact minimiser"
    say(f"  {description}; {work}, {result.seconds:.2f} s; {proved}")


def record(
    source: Path, target: Path, part: Part, result: Result, scores: Mapping[str, float]
) -> None:
    """Print the result as one JSON object."""
    entries = {
        field.name: getattr(result, field.name)
        for field in fields(result)
        if field.name not in ("data", "history", "noise", "removed", "description")
    }
    if result.spikes is None:
        del entries["spikes"]
    entries |= result.description.record()
    for name in ("weight", "sigma"):
        if isinstance(entries[name], np.ndarray):
            entries[name] = entries[name].squeeze()
    array = {"shape": part.samples.shape, "dtype": part.samples.dtype.name}
    print_json({"input": str(source), "output": str(target), **array, **entries, **scores})


def _numbers(value: Any, digits: int = 4) -> str:
    """Format a few values as --weight takes them, and many as their range."""
    values = np.ravel(value)
    if values.min() == values.max():
        return f"{values[0]:.{digits}g}"
    if values.size > 4 or np.squeeze(value).ndim > 1:
        return f"{values.min():.{digits}g} to {values.max():.{digits}g}"
    return ",".join(f"{number:.{digits}g}" for number in values)
