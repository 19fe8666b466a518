"""Two replicas through kills, rolling deploys and cuts from their database: `make soak`."""
