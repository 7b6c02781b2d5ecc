"""The stages of on_gpu.py. Each prints its part of the report, and logs to standard error."""
