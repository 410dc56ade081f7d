"""A kernel's open parts as a vector of parameters, with the gradients that learn them."""
