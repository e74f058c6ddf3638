"""Label, train, select and evaluate, their config, and the pipeline that chains them."""
