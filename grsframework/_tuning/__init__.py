"""Chooses the space, the start and λ, for any problem."""
