"""Pure numerics on packed arrays. Time is in typical sampling steps and channels are standardised."""
