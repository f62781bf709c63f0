"""The sketches as a library, for any stream of keys."""
