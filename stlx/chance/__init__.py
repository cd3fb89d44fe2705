"""How likely a requirement is to hold.

`probability` checks the arguments. `trials` gives a simulator its `noise`, and keeps a `tally` of
the independent runs, from which `binomial` makes the `result`. `rare` steers the noise towards
failures that sampling would never see. `cvar` is the loss that goes with all this.
"""
