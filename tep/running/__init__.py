"""Running long work: worker pools, checkpoints and notebook execution."""
