"""Agents in other processes, over ZeroMQ."""
