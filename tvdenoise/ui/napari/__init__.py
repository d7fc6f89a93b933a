"""The napari plugin. `widget` has all of Qt, and `layers` all that runs off its thread."""
