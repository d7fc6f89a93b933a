"""The napari plugin. `widget` has all the Qt code, and `layers` runs on the worker thread."""
