"""Clock synchronisation by two-way exchange."""
