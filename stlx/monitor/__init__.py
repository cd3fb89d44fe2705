"""Online evaluation, with the cells of the semantics layer."""
