"""How far a finished fit can be trusted."""
