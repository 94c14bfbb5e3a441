"""The ``dedicated`` model, the paper's as printed: each vehicle belongs to one zone."""
