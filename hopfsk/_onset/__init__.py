"""Where a rhythm sets in as a control changes."""
