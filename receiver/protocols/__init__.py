"""Tags that follow rules of their own: where their replies are, and their chips."""
