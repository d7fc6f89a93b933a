"""The controls of one browser tab, and the worker that solves when they change."""

import time
from functools import partial
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, CategoricalSlider, Checkbox, CustomJS, Select

from tvdenoise.background import BackgroundTask, Worker
from tvdenoise.errors import explain
from tvdenoise.files.paths import is_written, span
from tvdenoise.models import menu, of_exponent
from tvdenoise.session import SOLVING
from tvdenoise.ui.preview.curves import Curves
from tvdenoise.ui.preview.opened_input import Controls, OpenedInput
from tvdenoise.ui.preview.panels import Label, Panels, Update, printable
from tvdenoise.ui.preview.pictures import Pictures
from tvdenoise.ui.preview.preview_array import PreviewArray, Region

# From a tenth to ten times, in steps of about 6 %.
_STRENGTHS = list(dict.fromkeys(f"{float(f'{10 ** (k / 40):.2g}'):g}" for k in range(-40, 41)))
_PAIR = {of_exponent(1).name: "β = 1, total variation", of_exponent(2).name: "β = 2, Tikhonov"}
# A solve shorter than this many seconds is not cancelled when a control moves, so that the view
# keeps updating during a drag. Chosen by judgement.
_SHORT_SOLVE = 0.15
_QUIET, _ERROR, _WARNING = "#5f6368", "#b3261e", "#8a5300"
_COPY = """
navigator.clipboard.writeText(command.content).then(() => {
  button.label = "Copied"
  setTimeout(() => button.label = "Copy", 1500)
})
"""


class PreviewPage:
    """Fills a Bokeh document. Only `_compute` runs off the server's thread.

    `read_warnings` are the warnings from reading the file.
    """

    def __init__(self, document: Document, opened: OpenedInput, read_warnings: list[str]) -> None:
        self._document, self._opened, self._read_warnings = document, opened, read_warnings
        self.worker = Worker()
        self._request: Any = None
        self._requests, self._shown_request, self._seconds = 0, 0, 0.0
        self._has_answer = False
        self._saving: BackgroundTask[str] | None = None

        models: Any = [(name, menu()[name]) for name in opened.models]
        self._model = Select(title="Model", options=models, value=opened.models[0], html_id="model")
        self._strength = CategoricalSlider(
            title="Strength", categories=_STRENGTHS, value="1", width=340, html_id="strength"
        )
        self._pair = Checkbox(
            label="β = 1 beside β = 2", align="end", margin=(12, 10), html_id="pair"
        )
        self._pair.visible = _PAIR.keys() <= set(opened.models)
        titles = (array.part.title or f"Array {k + 1}" for k, array in enumerate(opened.arrays))
        parts: Any = list(enumerate(map(printable, titles)))
        self._part = Select(title="Part", options=parts, value=0, html_id="part")
        self._part.visible = len(parts) > 1
        self._model.on_change("value", lambda attr, old, new: self._choose_model())
        self._strength.on_change("value", lambda attr, old, new: self._refresh())
        self._pair.on_change("active", lambda attr, old, new: self._choose_pair())
        self._part.on_change("value", lambda attr, old, new: self._open_part())

        self._about = Label("about", color=_QUIET)
        self._noise = Label("noise")
        self._status = Label("status", color=_QUIET)
        self._scope = Label("scope", color=_QUIET)
        self._error = Label("error", color=_ERROR, min_height="0")
        self._warnings = Label("warnings", color=_WARNING, white_space="pre-line", min_height="0")
        self._saved = Label("saved")
        self._command = Label("command", font_family="monospace", user_select="all")
        self._save = Button(label="Save", button_type="primary", width=90, html_id="save")
        self._save.on_click(self._begin_save)
        self._toolbar, self._body = row(spacing=8), column(sizing_mode="stretch_width")
        self._toolbar.styles = {"flex-wrap": "wrap"}

        document.title = printable(f"{opened.job.source.name} - tvdenoise")
        document.add_root(self._build_layout())
        document.add_periodic_callback(self._poll, 200)
        self._open_part()

    def _build_layout(self) -> Any:
        copy = Button(label="Copy", width=70, html_id="copy")
        copy.js_on_click(CustomJS(args={"command": self._command.node, "button": copy}, code=_COPY))
        job = self._opened.job
        name = Label("name", job.source.name, font_size="18px", font_weight="600")
        self._error.box.margin = self._warnings.box.margin = (0, 5)
        self._about.box.align = self._command.box.align = "center"
        verb = "replaces" if is_written(job.target) else "writes"
        self._report_save(f"Save {verb} {span(job.targets)}, just as this command does.", _QUIET)
        return column(
            row(name.box, self._about.box),
            self._toolbar,
            row(self._noise.box, self._status.box),
            self._error.box,
            self._body,
            self._warnings.box,
            self._scope.box,
            row(self._save, copy, self._command.box),
            self._saved.box,
            sizing_mode="stretch_width",
            styles={"padding": "8px 14px", "box-sizing": "border-box"},
        )

    @property
    def _controls(self) -> Controls:
        return Controls(self._model.value, float(self._strength.value))

    def _open_part(self) -> None:
        self._array = array = self._opened.arrays[self._part.value]
        kind = Pictures if len(array.drawn) == 2 else Curves
        self._panels: Panels = kind(array, self._refresh)
        self._about.set(array.description)
        self._noise.set("")
        widgets = [self._part, self._model, self._strength, self._pair]
        self._toolbar.children = [*widgets, *self._panels.controls]
        self._body.children = [self._panels.layout]
        self._has_answer, self._shown_request = False, self._requests + 1
        self._alert([])
        self._refresh()

    def _choose_model(self) -> None:
        if self._model.value not in _PAIR:
            self._pair.active = False
        self._refresh()

    def _choose_pair(self) -> None:
        if self._pair.active and self._model.value not in _PAIR:
            self._model.value = next(iter(_PAIR))
        self._refresh()

    def _refresh(self) -> None:
        controls, before = self._controls, self._request
        models = tuple(_PAIR) if self._pair.active else (controls.model,)
        self._request = (self._array, models), self._panels, controls, *self._panels.view()
        if self._request == before:
            return
        self._command.set(self._opened.command(controls))
        if (task := self.worker.current) and before:
            # Noise estimation and the weight search go on if the new request needs them too.
            is_slow = max(self._seconds, _age(task)) > _SHORT_SOLVE
            if before[0] != self._request[0] or (task.step == SOLVING and is_slow):
                task.cancel()
        self._requests += 1
        self.worker.submit(
            partial(self._compute, self._requests, *self._request[0], *self._request[1:])
        )

    def _compute(
        self,
        number: int,
        array: PreviewArray,
        models: tuple[str, ...],
        panels: Panels,
        controls: Controls,
        visible: Region,
        solved: Region,
    ) -> None:
        post = partial(self._post, number)
        try:
            if not self._has_answer:
                post(panels.draw(visible, solved, [], 0))
                post(partial(self._noise.set, f"Found {array.describe_noise()}."))
            began = time.monotonic()
            answers = [array.solve(solved, model, controls.strength) for model in models]
            self._seconds = time.monotonic() - began
            named = [(_caption(a.model, controls, len(models) > 1), a) for a in answers]
            draw = panels.draw(visible, solved, named, models.index(controls.model))
        except Exception as error:
            post(partial(self._fail, error))
        else:
            warnings = [warning for answer in answers for warning in answer.warnings]
            post(partial(self._show, draw, warnings, _scope(array, visible == solved)))

    def _post(self, number: int, update: Update) -> None:
        def apply() -> None:
            if number >= self._shown_request:
                self._shown_request = number
                update()

        self._document.add_next_tick_callback(apply)

    def _show(self, draw: Update, warnings: list[str], scope: str) -> None:
        draw()
        self._has_answer = True
        self._scope.set(scope)
        self._status.set("")
        self._alert(warnings)

    def _fail(self, error: Exception) -> None:
        self._alert([], f"error: {self._opened.job.label}: {explain(error)}")

    def _alert(self, warnings: list[str], error: str = "") -> None:
        lines = dict.fromkeys(f"warning: {text}" for text in (*self._read_warnings, *warnings))
        self._warnings.set("\n".join(lines))
        self._error.set(error)

    def _poll(self) -> None:
        task = self.worker.current
        self._status.set(_progress(task) if task and _age(task) > 2 * _SHORT_SOLVE else "")
        self._save.disabled = self._opened.saver.current is not None
        if not (task := self._saving):
            return
        if not task.finished.is_set():
            self._report_save(f"Saving. {_progress(task)}", _QUIET)
            return
        self._saving = None
        if task.error:
            self._report_save(f"error: {self._opened.job.label}: {explain(task.error)}", _ERROR)
        elif task.value:
            warnings = "".join(f" warning: {text}" for text in dict.fromkeys(task.warnings))
            self._report_save(f"Saved {task.value}.{warnings}", _WARNING if warnings else "#137333")

    def _begin_save(self) -> None:
        if self._opened.saver.current is None:
            self._saving, self._save.disabled = self._opened.save(self._controls), True
            self._report_save("Saving.", _QUIET)

    def _report_save(self, message: str, color: str) -> None:
        self._saved.set(message)
        self._saved.box.styles = {**self._saved.box.styles, "color": color}


def _caption(model: str, controls: Controls, is_paired: bool) -> str:
    name = _PAIR[model] if is_paired else menu()[model]
    return f"{'Auto: ' * (controls.model == 'auto')}{name}, strength {controls.strength:g}"


def _age(task: BackgroundTask[Any]) -> float:
    return time.monotonic() - task.began if task.began else 0


def _progress(task: BackgroundTask[Any]) -> str:
    percent = "" if task.fraction is None else f" {task.fraction:.0%}"
    return f"{(task.step or 'working').capitalize()}…{percent}"


def _scope(array: PreviewArray, covers_view: bool) -> str:
    if array.is_whole:
        return "Drag to pan, and scroll to zoom."
    part = "the part in view" if covers_view else "the middle of the view"
    return (
        f"This is a preview: only {part} is solved, with the weight of the whole file. "
        "Save solves all of it. Drag to pan, and scroll to zoom."
    )
