"""The two ways to do the integrals of a game: by matrix products for Gaussian errors, or from a pool of draws."""
