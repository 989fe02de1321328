"""The dask stages that write a store."""
