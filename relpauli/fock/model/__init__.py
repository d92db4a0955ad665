"""A cheap model of the (LL|LL) potential, for the change since the last exact build."""
