"""The GNU Radio blocks. docs/blocks.md describes their ports."""
