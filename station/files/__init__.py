"""Reads users' files as people really save them: text, TOML and tables."""
