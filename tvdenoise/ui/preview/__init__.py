"""``tvdenoise preview``: a local page on which to choose the model and the strength by eye.

`opened_input` and `preview_array` read and solve, and need no Bokeh. `page` has the controls,
`pictures` and `curves` have the panels, and `server` serves the page.
"""
