"""Atoms, censoring and several responses, each composed from the stages of a continuous fit."""
