"""One base dispatch that is secure in every contingency, where redispatch is limited."""
