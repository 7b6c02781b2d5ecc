"""Small services for every layer: warnings, optional libraries, quantiles, tables and summaries."""
