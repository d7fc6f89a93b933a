"""The properties that an energy offers, and that a solver or an option needs."""

from enum import StrEnum


class Trait(StrEnum):
    """One property. Its value ends the sentence "This needs ..." in a refusal."""

    # Of the data and its term.
    DENOISING = "data with no blur, bounds or holes to fill"
    SQUARES = "a quadratic data term"
    UNIT_MASS = "a data term that weighs all samples alike"
    SIGNAL = "a signal with separate channels"

    # Of the penalties' operators.
    GRADIENT = "a penalty on the gradient alone"
    SINGLE = "a single penalty"

    # Of their functions.
    LENGTHS = "a penalty on the lengths of differences"
    QUADRATIC_FORM = "a penalty that is given by its matrix"
    HOMOGENEOUS = "a penalty that is a power"
    LINEAR_GROWTH = "a penalty that keeps edges"
    NORM = "total variation"
    QUADRATIC = "a quadratic penalty"
    PIECEWISE_QUADRATIC = "a penalty on differences that is linear or quadratic in pieces"
    DIFFERENTIABLE = "a differentiable penalty"
    LIPSCHITZ = "a penalty of bounded curvature"
    COMPILED = "a penalty that the compiled kernels know"


Traits = frozenset[Trait]
