"""Bounds, holes, blur and complex data: the same penalties under other data terms."""
