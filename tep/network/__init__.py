"""Cases, corridors and plans, with their readers and writers."""
