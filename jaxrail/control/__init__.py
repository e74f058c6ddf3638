"""Controllers, timing methods, the fallback chain and the closed loop."""
