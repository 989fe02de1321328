"""The macro and nano views of a store."""
