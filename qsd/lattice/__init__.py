"""From a model to a chain: nodes, weights, kernel and cap.

Sums over states are replaced by a rule with positive weights, which turns the model into the
smaller chain Q(i, j) = weight_j P(node_j | node_i). The lattice itself is the rule with unit
weights. In the coordinates 2√x every step is close to a unit Gaussian, and "spacing" is the
distance between nodes in those coordinates.
"""
