"""What every model runs on: rows, batches, the interfaces, parallel work and joint paths."""
