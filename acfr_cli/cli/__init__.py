"""The commands: arguments in, one call, text out."""
