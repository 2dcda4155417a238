"""What several kinds of model use: periods, harmonics, supports and the calendar."""
