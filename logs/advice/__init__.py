"""Split or pool: plans made on earlier jobs, and judged on later ones."""
