"""How sure a return level is: intervals, and the replicates behind them."""
