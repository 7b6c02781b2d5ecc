"""Checking what users pass: containers, shapes, values and options."""
