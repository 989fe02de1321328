"""Measures of tissue, of the shape of neurons and of their network, as numbers, tables, plots and a report.

Start with api.py: `analyze` wraps the user's data in a scope (`scopes`), takes each measure of it (`measures`), and
returns an `Analysis` (results.py). measure.py shows how to add a measure. The computations behind the measures are in
`tissue`, `morphology` and `graph`. Models that generate wiring or activity belong in `nanoatlas.networks`.

scopes/base.py says what a measure can ask of its scope. A new module of measures must be listed in registry.py.
The tests are in tests/analysis.
"""
