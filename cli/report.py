"""What ``denoise`` says of a result: a line for people, and an object for programs."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise import Result
from tvdenoise.io import Part

from .console import print_json, say


def summarise(heading: str, result: Result, scores: Mapping[str, float]) -> None:
    """Print what was chosen and what was proved, on one line."""
    chosen = f"{result.model}, weight {_numbers(result.weight)}"
    if result.sigma is not None:
        chosen += f", noise {_numbers(result.sigma)}"
    work = result.method + (f", {result.iterations} iterations" if result.iterations else "")
    if result.error_bound is None:
        proved = "no error bound for this model"
    else:
        proved = f"error at most {result.error_bound:.2g}"
    clauses = [heading, chosen, f"{work}, {result.seconds:.2f} s"]
    clauses.append(proved if result.converged else f"not converged, {proved}")
    if scores:
        clauses.append(f"PSNR {scores['input_psnr']:.2f} -> {scores['psnr']:.2f} dB")
    if np.isfinite(scores.get("ssim", np.nan)):
        clauses.append(f"SSIM {scores['input_ssim']:.3f} -> {scores['ssim']:.3f}")
    say("; ".join(clauses))


def record(
    source: Path, target: Path, part: Part, result: Result, scores: Mapping[str, float]
) -> None:
    """Print the result as one JSON object."""
    evidence = {
        field.name: getattr(result, field.name)
        for field in fields(result)
        if field.name not in ("data", "history")
    }
    for name in ("weight", "sigma"):
        if isinstance(evidence[name], np.ndarray):
            evidence[name] = evidence[name].squeeze()
    array = {"shape": part.samples.shape, "dtype": part.samples.dtype.name}
    print_json({"input": str(source), "output": str(target), **array, **evidence, **scores})


def _numbers(value: Any) -> str:
    """Spell a few values as --weight takes them, and many as their range."""
    values = np.ravel(value)
    if values.min() == values.max():
        return f"{values[0]:.4g}"
    if values.size > 4 or np.squeeze(value).ndim > 1:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ",".join(f"{number:.4g}" for number in values)
