import numpy as np

root = np.sqrt
