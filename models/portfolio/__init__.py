"""What the portfolio studies share: keys, scenarios, contracts and the frontier."""
