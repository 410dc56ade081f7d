"""Files of release 1.0.0: their migration, and the prediction of their conditional models."""
