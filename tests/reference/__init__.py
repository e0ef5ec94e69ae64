"""One slow, obvious implementation of each kernel."""
