"""Plot primitives and the HTML report. Knows no model."""
