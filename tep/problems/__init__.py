"""What a plan costs and whether it is acceptable, over years and outages."""
