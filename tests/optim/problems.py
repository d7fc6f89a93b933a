"""Problems that are built around a chosen minimiser, so that it is known exactly."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from tvdenoise.optim import Problem, iterate, prox

SIZE = 24


@dataclass(frozen=True)
class Known:
    problem: Problem
    start: np.ndarray
    minimiser: np.ndarray

    def value(self, x):
        return self.problem.fun(x) + (self.problem.penalty(x) if self.problem.penalty else 0)

    def excess(self, x):
        return self.value(x) - self.value(self.minimiser)

    def square_distance(self, x):
        return np.sum((x - self.minimiser) ** 2)

    def states(self, count, method, step="armijo", **options):
        return list(islice(iterate(self.problem, self.start, method, step, **options), count))

    def without_constants(self):
        return replace(self, problem=replace(self.problem, lipschitz=None, convexity=0.0))


def known(penalty=None, *, convexity=0.05, curved=False, seed=0):
    """Return f + g with L = 7, tilted so that −∇f is a subgradient of g at the minimiser."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    curvatures = np.r_[0, np.geomspace(1e-3, 1, SIZE - 1)] * (7 - convexity)
    minimiser, start = rng.normal(size=(2, SIZE))
    if penalty in ("l1", "elastic-net"):
        ridge = 0.1 * (penalty == "elastic-net")
        minimiser[::3] = 0
        subgradient = np.where(minimiser, np.sign(minimiser), rng.uniform(-0.9, 0.9, SIZE))
        tilt, mapping = 0.3 * subgradient + ridge * minimiser, prox.elastic_net(0.3, ridge)
    elif penalty == "box":
        minimiser, start = minimiser.clip(-1, 1), start.clip(-1, 1)
        tilt, mapping = 0.3 * np.trunc(minimiser), prox.box(-1, 1)
    else:
        tilt, mapping = np.zeros(SIZE), None

    def fun(x):
        z = rotation @ (x - minimiser)
        bowl = np.hypot(1, z) - 1 if curved else z**2 / 2
        return curvatures @ bowl + convexity * (z @ z) / 2 - tilt @ x

    def grad(x):
        z = rotation @ (x - minimiser)
        slope = z / np.hypot(1, z) if curved else z
        return rotation.T @ (curvatures * slope + convexity * z) - tilt

    return Known(Problem(fun, grad, mapping, lipschitz=7.0, convexity=convexity), start, minimiser)
