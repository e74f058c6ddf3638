"""Closed loops: compiled or stepped from the host, then audited."""
