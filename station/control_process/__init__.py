"""The control process: it stops the live tools, and does no storage, JSON or web work."""
