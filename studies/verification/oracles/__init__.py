"""Slow, plain answers on every state up to a cap. Nothing here imports qsd."""
