"""Storage. `database` connects, `tables` is the schema, and each other module reads and writes one kind of record."""
