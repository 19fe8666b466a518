"""What every process does unasked: it renews leases, ends lost tasks and deletes old contexts."""
