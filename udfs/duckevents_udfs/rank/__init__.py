"""Events in any measured series: the rank scan of Preston, Protopapas and Brodley (2009)."""
