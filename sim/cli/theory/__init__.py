"""What ``bstag capacity`` and ``bstag rate`` share: their options, their facts and their tables."""
