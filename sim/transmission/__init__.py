"""What the tag is and what it sends."""
