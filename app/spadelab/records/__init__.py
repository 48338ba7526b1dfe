"""Run folders and table files."""
