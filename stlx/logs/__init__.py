"""Log files as people save them."""
