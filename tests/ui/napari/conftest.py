"""napari's own fixtures, which the suite at large leaves out."""

import gc
from importlib.util import find_spec
from pathlib import Path

import pytest

PLUGINS = "pytestqt.plugin", "napari.utils._testsupport", "npe2._pytest_plugin"


def pytest_configure(config):
    here = Path(__file__).parent.resolve()
    is_alone = all(Path(path).resolve().is_relative_to(here) for path in config.args)
    if is_alone and find_spec("napari") and find_spec("pytestqt"):
        for name in PLUGINS:
            config.pluginmanager.import_plugin(name)


@pytest.fixture(autouse=True)
def _no_collections():
    """A collection on the worker's thread could free Qt's objects there, and crash."""
    gc.collect()
    gc.disable()
    yield
    gc.enable()
