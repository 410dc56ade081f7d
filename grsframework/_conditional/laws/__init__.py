"""Fitted distributions. Nothing here fits."""
