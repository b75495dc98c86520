"""The pages of `ecopde explore`: sliders on the live solver, or on stored frames."""
