"""The models, one per file, and their list. Other packages rely only on a model's traits."""

from tvdenoise.models.base import Model
from tvdenoise.models.huber import HuberModel
from tvdenoise.models.learned import Learned
from tvdenoise.models.power import PowerModel
from tvdenoise.models.tgv import Tgv
from tvdenoise.models.tikhonov import Tikhonov
from tvdenoise.models.tv import TotalVariation

__all__ = ["GENTLEST", "MODELS", "Model", "listed", "menu", "of_exponent"]

#: ``model="auto"`` takes the first that suits the options, unless another is clearly better.
MODELS: dict[str, type[Model]] = {
    model.name: model for model in (Learned, TotalVariation, HuberModel, Tikhonov, Tgv, PowerModel)
}
#: The model to suggest when another has removed more than noise.
GENTLEST: type[Model] = Learned


def listed() -> list[type[Model]]:
    """Return the models that are chosen by their name alone."""
    return [model for model in MODELS.values() if model.growth]


def menu() -> dict[str, str]:
    """Return the entries of a menu: each value of `model`, with its display name."""
    return {"auto": "Auto"} | {model.name: model.title for model in listed()}


def of_exponent(beta: float) -> type[Model]:
    """Return the model whose penalty is this power of the gradient's length."""
    return {1.0: TotalVariation, 2.0: Tikhonov}.get(beta, PowerModel)
