"""The model behind `--pairing learned` and `calibrate`.

It tells this story of the terminals. Each presynaptic terminal has some number of partners in the data, seldom two of
one neuron. Each partner lies at an offset that is typical of the tissue, and its cable tends to point along that
offset. All other postsynaptic terminals are orphans, whose partner is not in the data, and lie near presynaptic
terminals only by chance.

Start with model.py, which holds the numbers of that story. candidates.py lists the pairs that might be synapses, and
beliefs.py gives each its chance under a model. estimate.py goes the other way, from chances to a better model, and
learn.py alternates the two on a sample of the store.
"""
