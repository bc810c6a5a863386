"""A toy NNLO calculation with a known answer."""
