"""The trusted part of a proof: bounds on E[τ] that hold whatever function is proposed.

It reads a model's parameters, and shares no arithmetic with the solver. `bounds` has the theorem,
`beyond` the states past the cap, and `means`, `chances` and `product` enclose one product with Q.
What they assume of the machine is in `rounding`. docs/proof.md is the whole argument.
"""
