"""A module for each command, holding a function of its own name, or a typer.Typer of subcommands.

The function's docstring is the command's help, and ends with a paragraph `Example: nanoatlas ...`. Name the command in
`cli.help.TASKS` too. Import heavy code inside the function, so that `--help` stays quick.
"""
