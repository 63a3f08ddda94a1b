"""Problem data and its validation. No algorithm lives here."""
