"""The `nanoatlas` program. A command parses its flags, calls one function, and prints. Start with main.py.

commands/ has a module for each command. The flags that several share are in the `*options.py` modules, and how
results look is in printing.py and summaries.py.
"""
