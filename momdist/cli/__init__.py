"""The `momdist` command.

Commands parse options, call `runs`, `results` or `output`, and turn errors into messages. They
import those when they run, which keeps `--help` quick. Start at `main`.
"""
