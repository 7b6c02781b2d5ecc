"""NIPALS and SIMPLS, and how a batch of models is put to them. Start with `algorithms.py`."""
