"""From image volumes to neurons: cleaning an image, finding its place in an atlas, and tracing it.

Start with one of the three public functions, in `preprocess.py`, `registration/register.py` and `tracing/trace.py`.
All of them work through a volume block by block, by way of `blocks.py`, so that none holds it whole.

To add a preprocessing step, name it in `STEPS` and apply it in `_cleaned`, both in preprocess.py. Name it in the
docstring of `preprocess` and in cli/commands/preprocess.py. Test it in tests/imaging/test_images.py.
"""
