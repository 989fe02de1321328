"""From image volumes to neurons in an atlas: preprocess, register, segment, trace."""
