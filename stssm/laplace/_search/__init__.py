"""Finding the mode of the random effects and the optimum of the fixed ones."""
