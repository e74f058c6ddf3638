"""Arguments in, tables and progress out. Heavy imports wait until a command runs."""
