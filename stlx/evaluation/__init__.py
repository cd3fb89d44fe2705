"""One evaluation, from the call to the result. `evaluate` takes it through four folders in turn.

`program` turns the formula into steps, and sees no data. `inputs` reads the arguments into one
checked record, with a clock from `times`. `run` chooses a way, plans, and computes.
"""
