"""What the futures and bidding studies share: keys, scenarios, contracts, water and frontier."""
