"""What a trained model computes, in the data's units: states, forecasts, bands, responses and warnings."""
