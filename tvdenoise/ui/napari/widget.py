"""The widget. The worker thread never calls into Qt: a timer polls its progress."""

import gc
from functools import partial
from typing import Any

import napari
from magicgui import widgets
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication

from tvdenoise.background import BackgroundTask, Worker
from tvdenoise.errors import explain
from tvdenoise.models import menu
from tvdenoise.result import Result
from tvdenoise.ui.napari.layers import Denoiser, WidgetValues, default_axes

# The properties copied to the new layer, so that it has the old one's placement and appearance.
_INHERITED = (
    *("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "rgb"),
    *("colormap", "contrast_limits", "gamma", "blending", "opacity", "rendering"),
)
_NOISES = {"Gaussian": "gaussian", "Shot noise": "poisson", "Outliers": "impulse"}
_METADATA = "model", "weight", "sigma", "error_bound", "converged", "removed"
_POLL_MILLISECONDS = 50


class DenoiseWidget(widgets.Container):
    """Denoises the chosen image layer, and adds the answer as another."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        self._viewer, self._denoiser, self.worker = napari_viewer, Denoiser(), Worker()
        self._task: BackgroundTask[Result] | None = None
        self._appearance: dict[str, Any] = {}
        self._ticked_for: Any = None

        models = [(title, name) for name, title in menu().items()]
        self.layer = widgets.ComboBox(label="Layer", choices=self._images)
        self.axes = widgets.Container(label="Smooth along", layout="horizontal", labels=False)
        self.model = widgets.ComboBox(label="Model", choices=models, value="auto")
        self.noise = widgets.ComboBox(label="Noise", choices=list(_NOISES.items()))
        self.strength = widgets.FloatSlider(label="Strength", min=0, max=5, step=0.05, value=1)
        self.start = widgets.PushButton(text="Denoise")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.progress = widgets.ProgressBar(min=0, max=100, visible=False)
        self.status = widgets.Label()
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self.status.native.setWordWrap(True)
        fields = [self.layer, self.axes, self.model, self.noise, self.strength]
        buttons = widgets.Container(widgets=[self.start, self.cancel], layout="horizontal")
        rows = [widgets.Container(widgets=fields), buttons, self.progress, self.status]
        super().__init__(widgets=rows, labels=False)
        for inner in (self.axes, *rows[:2]):
            inner.margins = 0, 0, 0, 0
        self.native.layout().addStretch()

        self._timer = QTimer(self.native)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        self.layer.changed.connect(self._list_axes)
        self.start.clicked.connect(self._start)
        self.cancel.clicked.connect(self._cancel)
        self.native.destroyed.connect(partial(_abandon, self.worker))
        QApplication.instance().aboutToQuit.connect(partial(_abandon, self.worker))
        if (active := napari_viewer.layers.selection.active) in self.layer.choices:
            self.layer.value = active
        self._list_axes()

    def _images(self, _: object) -> list[tuple[str, Any]]:
        layers = self._viewer.layers
        return [(layer.name, layer) for layer in layers if isinstance(layer, napari.layers.Image)]

    def _list_axes(self) -> None:
        layer = self.layer.value
        labels = [] if layer is None else _labels(layer, self._viewer)
        self.start.enabled = layer is not None and self._task is None
        if self._ticked_for == (layer, labels):
            return
        self._ticked_for = layer, labels
        self.axes.clear()
        if layer is not None:
            is_time = [unit.is_compatible_with("s") for unit in layer.units]
            space = default_axes(labels, layer.level_shapes[0], is_time)
            for axis, label in enumerate(labels):
                self.axes.append(widgets.CheckBox(text=label, value=axis in space))

    def _start(self) -> None:
        self._list_axes()
        layer = self.layer.value
        axes = tuple(axis for axis, box in enumerate(self.axes) if box.value)
        choices = self.noise.value, self.model.value, round(self.strength.value, 2)
        values = WidgetValues(axes, _sides(layer, axes), bool(layer.rgb), *choices)
        state = layer.as_layer_data_tuple()[1]
        self._appearance = {name: state[name] for name in _INHERITED}
        self._appearance["name"] = f"{layer.name} denoised"
        data = layer.data[0] if layer.multiscale else layer.data
        # Otherwise the worker thread might collect Qt objects, which Qt forbids.
        gc.collect()
        self._follow(self.worker.submit(partial(self._denoiser.run, data, values)), "")

    def _cancel(self) -> None:
        self.worker.cancel()
        self._follow(None, "Cancelled.")

    def _follow(self, task: BackgroundTask[Result] | None, message: str) -> None:
        self._task, self.status.value = task, message
        self.cancel.enabled = self.progress.visible = task is not None
        self.start.enabled = task is None and self.layer.value is not None
        if task:
            self._timer.start()
        else:
            self._timer.stop()

    def _poll(self) -> None:
        if (task := self._task) is None:
            return
        if not task.finished.is_set():
            fraction = task.fraction
            # An empty range makes Qt show a busy indicator.
            self.progress.native.setRange(0, 0 if fraction is None else 100)
            self.progress.native.setValue(round(100 * (fraction or 0)))
            self.status.value = f"{(task.step or 'waiting').capitalize()}…"
        elif (result := task.value) is None:
            self._follow(None, f"error: {explain(task.error)}" if task.error else "Cancelled.")
        else:
            self._follow(None, _summary(result, task.warnings))
            summary = {name: getattr(result, name) for name in _METADATA}
            self._viewer.add_image(result.data, metadata={"tvdenoise": summary}, **self._appearance)


def _abandon(worker: Worker, *_: object) -> None:
    worker.cancel()


def _labels(layer: Any, viewer: Any) -> list[str]:
    """Return the layer's axis labels, or the viewer's where the layer has only numbers."""
    pairs = zip(layer.axis_labels, viewer.dims.axis_labels[-layer.ndim :], strict=True)
    return [
        fallback if name.removeprefix("axis ").lstrip("-").isdigit() else name
        for name, fallback in pairs
    ]


def _sides(layer: Any, axes: tuple[int, ...]) -> tuple[float, ...]:
    """Return the layer's scale, with lengths in one unit."""
    sides = layer.scale.tolist()
    if all(layer.units[axis].is_compatible_with("m") for axis in axes):
        for axis in axes:
            sides[axis] = (sides[axis] * layer.units[axis]).m_as("m")
    return tuple(sides)


def _summary(result: Result, warnings: list[str]) -> str:
    lines = [f"Found {result.noise.describe()}."] if result.noise else []
    lines.append(f"{menu()[result.model]} removed {result.removed:.3g} RMS.")
    return "\n".join([*lines, *(f"warning: {warning}" for warning in dict.fromkeys(warnings))])
