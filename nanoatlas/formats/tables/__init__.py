"""Tables of terminals, synapses, neurons and links. Start with terminals.py, which reads what a build takes.

A table passes through three steps:

1. reader.py gives batches of `Rows`, whatever the file's format (delimited.py, arrow_files.py, workbooks.py).
2. headers.py says which column plays which role. ids.py, numbers.py, lengths.py and user_columns.py turn cells into
   values, and refuse a bad cell by its line.
3. terminals.py, neurons.py, links.py and synapses.py each read one kind of table.

plan.py divides large tables into parts that workers read side by side, and writer.py writes tables.
"""
