"""The receiver for a tag that a steady carrier lights."""
