"""Users' files: tables and nets."""
