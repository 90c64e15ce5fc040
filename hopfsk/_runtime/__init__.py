"""Compiling, its cache, vector arithmetic and workers. Nothing here knows of rhythms."""
