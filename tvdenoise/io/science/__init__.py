"""The formats of medicine, microscopy and astronomy, each on its own field's library."""
