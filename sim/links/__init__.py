"""The kinds of link: what lights the tag, and which receiver reads it."""
