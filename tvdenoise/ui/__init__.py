"""The interactive interfaces. Nothing else imports Bokeh or Qt."""
