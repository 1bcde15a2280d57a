"""The report of a link."""
