"""Tracing neurons in an image volume. Start with trace.py."""
