"""Cable layout for offshore wind farms."""
