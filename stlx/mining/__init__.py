"""Finding the parameters at which a formula only just holds."""
