from beside_it import root

print("ready")


def shares(counts, sums, batch):
    weights = 1 + root(sums)
    return weights / weights.sum(axis=1, keepdims=True)
