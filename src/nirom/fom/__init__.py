"""Getting states out of users' code: checked calls, processes, time integration and full runs."""
