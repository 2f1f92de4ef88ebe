"""`nirom.fit`: one greedy search over a snapshot source and some reductors. See docs/architecture.md."""
