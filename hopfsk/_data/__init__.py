"""From containers and columns to packed, standardised series."""
