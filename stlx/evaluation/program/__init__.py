"""From a formula to its steps. Nothing here sees data."""
