"""How droughts change: trends, and statistics by period."""
