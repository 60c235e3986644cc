"""Fleet charging: from a table of vehicles and one of prices and site limits to a schedule."""
