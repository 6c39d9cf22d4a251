"""Result folders: written as a run goes, and read back."""
