"""What is normal in a series of any metric: one penalised regression.

    link(mean / exposure) = level + cycle + drift + season + calendar + covariates
    variance = scale * (unit * slope + dispersion * slope^2), where slope = d mean / d link

A family gives the link, a term is columns and a penalty, and `regression` fits all terms by one criterion.
"""
