"""The pricer for Pollaczek–Khinchine: at a given wait and capacity, a queue is a knapsack."""
