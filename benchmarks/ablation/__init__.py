"""Leaves out each route, plan, kind of start and metric in turn, to see what it buys."""
