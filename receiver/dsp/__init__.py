"""Signal processing that knows nothing of tags: windows, smoothers, fits and line codes."""
