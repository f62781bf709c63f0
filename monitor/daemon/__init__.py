"""The daemon: capture threads, and the outputs that closed windows go to."""
