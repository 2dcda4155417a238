"""Array algorithms that know nothing of families, models or pandas."""
