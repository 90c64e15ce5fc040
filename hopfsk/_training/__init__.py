"""From data to a trained model: the path of one fit, and the choice of map and regime."""
