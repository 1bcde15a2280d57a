"""A tag's rate, and how it behaves off the nominal."""
