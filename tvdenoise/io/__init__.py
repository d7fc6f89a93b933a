"""Files to arrays and back, with nothing lost."""
