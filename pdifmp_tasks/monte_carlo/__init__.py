"""From simulated paths to a price and its error. docs/numerics.md explains each technique,
and says what its removal would cost.

`pricer` is the way in. `preparation` settles how a cell is priced, a policy of `policies/` pays
each path, `moments` adds the payments up, and `summary` turns the sums into a result.
"""
