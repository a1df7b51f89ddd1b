"""Where, when and how much to build on a distribution feeder."""
