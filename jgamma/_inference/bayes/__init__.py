"""From a fit to its posterior by NUTS: priors, the target, the sampler and the result."""
