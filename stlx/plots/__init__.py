"""Pictures of traces and of formulas."""
