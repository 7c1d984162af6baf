"""Age-period-cohort models, their forecasts and backtests."""
