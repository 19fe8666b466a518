"""`flow.json`: a graph drawn in ReactFlow, whose nodes name agents that are defined in Python."""
