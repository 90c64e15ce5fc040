"""What a given model says about given data: likelihoods, states and futures."""
