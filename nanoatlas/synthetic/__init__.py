"""Synthetic tissue and images, whose right answers are known. Start with tissue.py, which holds `synth`.

cells.py places the somata, and species.py draws terminals as irregular as a real animal's. Three modules then write
tissue: cable.py as neuron files (with arbors.py, contacts.py and twigs.py), sites.py as site tables, and fragments.py
as a synapse table like the published ones. phantom.py draws images.

To add a species, list it in `SPECIES` in species.py, and check it against `SPECIES_IDS_PER_SYNAPSE` in sites.py. Name
it in the docstring of `synth` and in cli/commands/synth.py. Test it in tests/synthetic/test_realistic_tissue.py.
"""
