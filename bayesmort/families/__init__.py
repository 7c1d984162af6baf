"""The families of models. Each has model.py, fit.py, classical.py, plots.py and report.py."""
