"""Runs a two-demultiplexer SPADE bench and analyses what it records."""
