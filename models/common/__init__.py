"""What the study kinds share: HiGHS, progress, checks and charts."""
