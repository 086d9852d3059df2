"""The joint model of counts, visits and a terminal event."""
