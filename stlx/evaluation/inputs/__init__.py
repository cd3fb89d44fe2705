"""From the arguments of a call to one checked record, and the warnings about them."""
