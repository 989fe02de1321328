"""The labelled macro atlas and the transform into it."""
