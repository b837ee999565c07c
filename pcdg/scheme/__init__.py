"""The schemes, each a short description that the assembler reads."""
