"""Lets `python -m rtdecode` stand for the command."""

from rtdecode.cli import main

main()
