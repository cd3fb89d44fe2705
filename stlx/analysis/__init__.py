"""Tools built on evaluation: explanations, mining and pictures."""
