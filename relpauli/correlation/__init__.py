"""Two-electron integrals over spinors, and their uses: MP2, coupled cluster and active spaces."""
