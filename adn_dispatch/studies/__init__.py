"""Study files, comparisons and backtests."""
