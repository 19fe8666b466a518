"""The store on the hosts that people have: TLS, poolers, bad networks and full disks."""
