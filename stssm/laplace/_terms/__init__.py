"""Terms of a joint likelihood whose structure is declared."""
