"""What the caller's data is, and the way from it to items in units near 1 and back."""
