"""Figures, drawn without a display and without pyplot's global state."""
