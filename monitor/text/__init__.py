"""What users write: classes, flows and times. A mistake raises InputError, which names its place and remedy."""
