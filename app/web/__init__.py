"""HTTP plumbing that the routes share. Every request enters through `gate`."""
