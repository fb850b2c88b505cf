"""Sessions and bursts in click streams: the Markov-Poisson cascade of Scott and Smyth (2003)."""
