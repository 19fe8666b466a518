"""What is kept: contexts, their logs, leases, and what ADK stores."""
