"""The server's throughput, memory and pages."""
