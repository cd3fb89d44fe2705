"""What every operator means, written once against the array API.

Start at `operators`, which holds the definitions. They fold `cells` over `windows`.
"""
