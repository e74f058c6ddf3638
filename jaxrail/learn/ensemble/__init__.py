"""The paper's method: reductions, datasets, the classifiers and their training."""
