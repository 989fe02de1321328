"""Readers and writers of files: neurons in morphology/, tables in tables/, atlases in atlases/ and images in volumes/.

All of them find and decode their files through io/, and validate.py lists the faults of any.
"""
