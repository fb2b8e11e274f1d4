"""Find busy or idle channels with a stated chance of error, and few retunes."""
