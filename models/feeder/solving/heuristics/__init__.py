"""Ways to find plans of whole units. None of them gives a bound."""
