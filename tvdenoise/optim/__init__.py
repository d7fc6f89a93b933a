"""First-order methods for convex problems."""
