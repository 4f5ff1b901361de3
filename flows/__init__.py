"""The flows: ingest, fit, run, refresh, backtest and demo. The folders hold their parts."""
