"""Finding, unpacking and decoding input files, whatever their format. Start with sources.py.

locations.py      paths and URLs: globs, folders, opening
sources.py        one input file, which every reader takes
compression.py    gzip, Zstandard, xz and bzip2
archives.py       zip and tar
text.py           encodings and line ends
tokens.py         lines as fields and numbers, through scanner.py
xml_json.py       XML and JSON within limits
text_writer.py    columns as lines
"""
