"""Everything that a user is told of a fit: its estimates, which of them are determined, and its warnings."""
