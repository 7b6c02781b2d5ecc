"""The PLS loop, and how a batch of models is put to it. Start with `loop.py`."""
