"""How droughts change: trends, periods, ensembles and attribution."""
