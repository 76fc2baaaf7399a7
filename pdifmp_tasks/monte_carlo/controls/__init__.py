"""Control variates: quantities of mean 0 that are taken off the payoff to lessen its variance."""
