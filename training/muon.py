"""The optimiser of the networks' matrices."""

import torch
from torch import Tensor

_MOMENTUM, _DECAY = 0.95, 0.05


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal (K. Jordan et al.). PyTorch's needs bfloat16."""

    def __init__(self, matrices: list[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        """Update the matrices, those of one shape together."""
        (group,) = self.param_groups
        for shape in {matrix.shape for matrix in group["params"]}:
            matrices, steps = [each for each in group["params"] if each.shape == shape], []
            for matrix in matrices:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros(shape))
                steps.append(
                    matrix.grad.lerp(momentum.lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)
                )
            stack, is_tall = torch.stack(steps), shape[0] > shape[1]
            stack = _orthogonal(stack.mT).mT if is_tall else _orthogonal(stack)
            size = 0.2 * group["lr"] * max(shape) ** 0.5
            for matrix, step in zip(matrices, stack, strict=True):
                matrix.mul_(1 - _DECAY * group["lr"]).sub_(step, alpha=size)


def _orthogonal(wide: Tensor) -> Tensor:
    """Bring the singular values near 1 by Newton and Schulz's iteration, on the Gram matrices."""
    wide = wide / (wide.norm(dim=(1, 2), keepdim=True) + 1e-12)
    gram, product = wide @ wide.mT, torch.eye(wide.shape[1])
    for _ in range(5):
        factor = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        factor.diagonal(0, 1, 2).add_(3.4445)
        gram, product = factor @ gram @ factor, factor @ product
    return product @ wide
