"""From image volumes to neurons: cleaning an image, finding its place in an atlas, and tracing it.

The three public functions are in `preprocess.py`, `registration/register.py` and `tracing/trace.py`. All of them work
through a volume block by block, by way of `blocks.py`, so that none holds it whole.
"""
