"""Calling a user's simulator, which the searches and `probability` share."""
