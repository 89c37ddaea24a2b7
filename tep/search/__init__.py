"""Heuristic searches. They see the bounds and scores of a problem, never a bus."""
