"""Total-variation and Tikhonov denoising with a proved error bound."""

from tvdenoise.result import ConvergenceWarning, Record, Result

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "Record", "Result"]
