"""Events in periodic counts: the Markov-modulated Poisson process of Ihler, Hutchins and Smyth (2007)."""
