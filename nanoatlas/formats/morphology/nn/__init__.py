"""The nN 1.0 format. Its specification is formats/nn-1.0.md."""
