"""The methods, and the one driver that runs them. A method never prints or reads a clock."""
