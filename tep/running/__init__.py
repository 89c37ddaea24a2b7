"""Running studies. `parallel`, `checkpoints` and `progress` serve the studies; the rest runs notebooks."""
