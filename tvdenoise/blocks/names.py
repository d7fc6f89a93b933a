"""The digests by which a working folder knows its run and its steps.

Format 1 has fixed the texts that are digested. They are spelt out here from plain values, so that
no class's `repr` is part of the format. Changing one would stop interrupted runs from resuming.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.blocks.plan import Plan
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.io import Document, folders
from tvdenoise.io.registry import locate
from tvdenoise.options import Options

# The release that brought the format in, and its options. A newer one counts only if it is set.
_RELEASE = "0.1.0"
_OPTIONS = (
    *("weight", "alpha", "model", "beta", "isotropic", "noise", "sigma", "strength"),
    *("channel_axis", "coupling", "axes", "spacing", "formulation", "method", "step", "tol"),
    *("max_iter", "workers", "callback"),
)
_PLAN = "halo", "iterations", "precision", "is_direct", "age", "keeps_momentum"


def run_identity(inputs: Sequence[Path], document: Document, options: Sequence[Options]) -> str:
    """Name all that the answer depends on. Threads and memory may change between runs."""
    # Only a table's names tell which of its samples were read.
    read = [(p.missing, p.names if p.summary else (), p.samples.shape) for p in document.parts]
    state = "".join(folders.fingerprint(file) + array for file, array in map(locate, inputs))
    return _digest(repr((_RELEASE, state, read, [_asked(each) for each in options])))


def energy_name(problem: GlobalProblem, *more: str) -> str:
    """Name the energy, so that no block of another can be taken for one of this."""
    model, scaling, noise = problem.model, problem.scaling, problem.noise
    numbers = [scaling.centre[0], scaling.unit, problem.weight, noise and noise.sigma]
    if counts := scaling.stabiliser:
        numbers += [counts.level, counts.gain, counts.offset]
    named = f"name={model.name!r}, beta={model.exponent}, isotropic={model.isotropic}, robust=False"
    parts = f"Model({named})", *(repr(_plain(number)) for number in numbers), *more
    return _digest(f"({', '.join(parts)})")[:16]


def round_name(number: int, problem: GlobalProblem, plan: Plan, inputs: object) -> str:
    """Name the step of a round, given in plain values what else its blocks depend on."""
    sizes = ", ".join(f"{name}={getattr(plan, name)!r}" for name in _PLAN)
    text = f"Plan(tiling=Tiling(edges={plan.tiling.edges}), {sizes})"
    return f"round-{number}-{energy_name(problem, text, repr(inputs))}" + "-hybrid" * plan.is_hybrid


def _asked(options: Options) -> dict[str, Any]:
    defaults = {field.name: field.default for field in fields(options)}
    values = {name: _plain(getattr(options, name)) for name in defaults}
    values |= {"workers": None, "callback": None, "description": defaults["description"]}
    newer = {name: value for name, value in values.items() if value != defaults[name]}
    return {name: values[name] for name in _OPTIONS} | newer


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
