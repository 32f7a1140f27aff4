"""Fitting c in E[τ] ≈ exp(cK) to times at several K."""
