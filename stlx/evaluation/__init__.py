"""One evaluation, from the call to the result: check the inputs, plan, run."""
