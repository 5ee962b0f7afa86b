"""`evaluate`, and its commands for a user's own data and for other tools."""

from ringrfi.cli.evaluate import other_tools, own_data
from ringrfi.cli.evaluate.tables import evaluate

for _command in (*own_data.COMMANDS, *other_tools.COMMANDS):
    evaluate.add_command(_command)

COMMANDS = (evaluate,)
