"""The stages that turn a file into a long table. ``data.readers`` runs them in order."""
