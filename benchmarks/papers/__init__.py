"""The experiments of the three papers behind the sketch library, and the baselines they compare with."""
