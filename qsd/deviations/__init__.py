"""Large deviations: the limit K → ∞, its wells, the least action, and the Chernoff bound."""
