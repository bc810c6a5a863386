"""The service."""

COMMANDS = ()
