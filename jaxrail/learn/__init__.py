"""State reduction, datasets, the LSTM, the sweep and checkpoints."""
