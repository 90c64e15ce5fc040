"""What works across the steps of a pipeline."""
