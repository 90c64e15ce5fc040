"""Which period the data have, if any: the candidates, their measurements, and the score that judges them."""
