"""One decision: proposals, the search and its scores, the descent, and the fallback chain."""
