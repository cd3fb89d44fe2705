"""Steps of one shape as one step, so that a wide formula takes few array operations."""
