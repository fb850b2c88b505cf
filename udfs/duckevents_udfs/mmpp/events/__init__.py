"""From the chain's runs to events, judged against the series' own null."""
