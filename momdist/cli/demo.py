"""The demo."""

COMMANDS = ()
