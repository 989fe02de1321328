"""The nanoscale atlas on disk. Its layout is in docs/store.md."""
