"""Das, Verma and Bijwe: multi-year, N-1 secure AC planning by a four-stage bee colony."""
