"""The mathematics: frames in and frames out."""
