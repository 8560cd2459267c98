"""The `seropool` command. Each command is one module, and imports its work only when it runs."""
