"""Where the draws come from. `source.py` is the interface, and `choice.py` lists the sources."""
