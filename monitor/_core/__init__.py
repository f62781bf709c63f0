"""The compiled core. It knows nothing of flags, output formats or the network."""
