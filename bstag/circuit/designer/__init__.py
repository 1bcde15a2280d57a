"""The search for part values and probabilities. :func:`bstag.design_tag` is its entry."""
