"""What ``Source.save`` and ``Policy.save`` write. The readers in ``formats/`` take the shared facts from here."""
