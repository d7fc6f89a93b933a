"""Total-variation and Tikhonov denoising with a proved error bound."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvdenoise import compat as compat
    from tvdenoise import io as io
    from tvdenoise import optim as optim
    from tvdenoise.api import denoise, estimate_noise, measure_noise, solve
    from tvdenoise.files.api import denoise_file
    from tvdenoise.noise.description import NoiseProfile
    from tvdenoise.reports.comparison import compare
    from tvdenoise.result import ConvergenceWarning, Record, Result

__version__ = "0.2.0"
__all__ = [
    "ConvergenceWarning",
    "NoiseProfile",
    "Record",
    "Result",
    "compare",
    "denoise",
    "denoise_file",
    "estimate_noise",
    "measure_noise",
    "solve",
]

# Names load on first use, so that `tvdenoise --help` starts at once.
_MODULES = "compat", "io", "optim"
_DEFINED_IN = {
    **dict.fromkeys(["denoise", "estimate_noise", "measure_noise", "solve"], "api"),
    **dict.fromkeys(["ConvergenceWarning", "Record", "Result"], "result"),
    "denoise_file": "files.api",
    "NoiseProfile": "noise.description",
    "compare": "reports.comparison",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _DEFINED_IN:
        return getattr(import_module(f"{__name__}.{_DEFINED_IN[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", *_MODULES]
