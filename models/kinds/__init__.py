"""The study kinds other than the feeder, with one subpackage each."""
