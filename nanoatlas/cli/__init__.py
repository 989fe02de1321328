"""The `nanoatlas` program. A command parses its flags, calls one function, and prints. Start with main.py.

commands/ has a module for each command. The flags that several share are in the `*options.py` modules, and how
results look is in printing.py and summaries.py.

To add a command, follow commands/__init__.py. commands/log.py is a short example. `--help` lists a command only if it
is in `TASKS` in help.py. tests/cli/test_frame.py checks that, and the help of every command.
"""
