"""``tvdenoise preview``: a local page on which to choose the model and the strength by eye.

`source` and `subject` know the file and need no Bokeh. `page` has the controls, `pictures` and
`curves` the panels, and `server` listens.
"""
