"""Prior, posterior and residual life: arrays in, arrays out."""
