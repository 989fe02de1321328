"""The one way to write files for the user. Start with `staged`, in staging.py.

Output appears whole or not at all. `--overwrite` replaces what nanoatlas wrote and nothing else:

- record.py keeps the list of those files in each output folder;
- unrecorded.py recognises them in the folders of nanoatlas 0.1, which kept no list;
- inputs.py remembers what the running command reads, so that it is never replaced;
- replacement.py decides from these three what may go, and moves the new files in.

Stores are not written through here: they get a new version instead (store/destination.py).
"""

from nanoatlas.core.output.inputs import note_inputs, protecting_inputs
from nanoatlas.core.output.names import PathLike, file_stem
from nanoatlas.core.output.record import IMAGE
from nanoatlas.core.output.staging import refuse_existing, scratch_beside, staged

__all__ = [
    "IMAGE",
    "PathLike",
    "file_stem",
    "note_inputs",
    "protecting_inputs",
    "refuse_existing",
    "scratch_beside",
    "staged",
]
