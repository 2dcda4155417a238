"""One regression for all the series of a panel and all the steps ahead."""
