"""Tables in text, and JSON Lines, from a file or from a stream."""
