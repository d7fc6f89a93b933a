"""The experiments by name. Each is imported only when it runs."""

from dataclasses import dataclass
from importlib import import_module

from tvdenoise.reports.experiments.report import Report


@dataclass(frozen=True)
class Experiment:
    """A module of this package with a ``run()``, and what it shows."""

    module: str
    title: str

    def run(self) -> Report:
        """Compute the experiment's numbers."""
        report: Report = import_module(f"tvdenoise.reports.experiments.{self.module}").run()
        return report


EXPERIMENTS = {
    "example-1.1": Experiment(
        "richardson", "Richardson iteration, with and without a preconditioner"
    ),
    "example-1.2": Experiment("degenerate", "Steepest descent and Nesterov on a flat minimum"),
    "example-1.3": Experiment("tikhonov_signal", "Denoising a signal with β = 2, by four methods"),
    "example-4.8": Experiment("tv_signal", "Denoising a signal with β = 1, dual and primal"),
    "lower-bound": Experiment("lower_bound", "The methods between their lower and upper bounds"),
    "lasso": Experiment("lasso", "Subgradient, ISTA and FISTA, and a warm-started path"),
    "matrix-completion": Experiment("completion", "Soft-impute, with and without momentum"),
    "hinge": Experiment("hinge", "Four kinds of momentum on the smoothed hinge"),
    "uzawa": Experiment("monotone", "Uzawa's method under a monotonicity constraint"),
    "ode": Experiment("flows", "The iterates beside their differential equations"),
}
