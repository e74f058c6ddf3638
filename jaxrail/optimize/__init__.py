"""The problem as sparse arrays, written once, and one thin module per solver."""
