"""What bstag stores: results and captures."""
