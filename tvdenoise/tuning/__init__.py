"""The risk estimate, the weight search, and the checks on what was removed."""
