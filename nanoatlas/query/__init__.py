"""Reading a store through a sampling volume of interest (sVOI)."""
