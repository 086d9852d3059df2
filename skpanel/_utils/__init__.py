"""General helpers, for arrays, messages, parallel work and pickles, with no statistics in them."""
