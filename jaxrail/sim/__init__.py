"""The simulator: pure JAX functions of pytrees, and a separate float64 audit."""
