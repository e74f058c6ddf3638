"""Label, train, select and evaluate, on this machine or on a cluster."""
