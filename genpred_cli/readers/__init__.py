"""Users' files in, arrays out. Names become integers here."""
