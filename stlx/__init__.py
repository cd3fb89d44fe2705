"""Signal Temporal Logic: robustness and its gradient on NumPy, PyTorch, JAX and CuPy."""
