"""The tvdenoise command."""
