"""Readers and writers of files: neurons in morphology/, tables in tables/, atlases in atlases/ and images in volumes/.

Start with the docstring of the folder that you need. All of them find and decode their files through io/, and
validate.py lists the faults of any.

Another tool's name for a column of a site or synapse table goes into tables/headers.py. A new neuron format is a module
of morphology/, listed in morphology/registry.py.
"""
