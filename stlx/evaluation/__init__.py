"""From a user's call to a result: check the inputs, plan, run."""
