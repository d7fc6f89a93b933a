"""An energy as a primal, dual or saddle-point problem, each with its error bound."""
