"""Reading recordings and saving models."""
