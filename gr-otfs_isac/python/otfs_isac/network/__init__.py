"""Reports and predictions between computers, over ZeroMQ. docs/network.md gives the format."""
