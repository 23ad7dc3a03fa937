"""What people type, save and read: encodings, numbers, quantities, TOML, small tables, safe text and whole files."""
