"""The generalised KYP lemma: its curves, its three forms, and their constraints."""
