"""Runs the command line for `python -m spadelab`."""

from spadelab.cli import main

main()
