"""One measurement: send, receive, score."""
