"""From checked inputs to values: choose a way to run, plan, and compute."""
