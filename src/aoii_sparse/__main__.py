"""``python -m aoii_sparse``."""

from .cli import run

if __name__ == "__main__":
    run()
