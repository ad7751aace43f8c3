"""How severe and how rare: the drought at a date, its rarity, and levels by duration."""
