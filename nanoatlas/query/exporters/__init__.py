"""Writers that need a store's synapses as well as its neurons."""
