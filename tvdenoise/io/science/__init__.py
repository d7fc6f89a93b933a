"""The formats of medicine, microscopy and astronomy, each read with its field's usual library."""
