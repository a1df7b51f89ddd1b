"""What `init` computes for a feeder: the examples' history, and a first study for a user's network file."""
