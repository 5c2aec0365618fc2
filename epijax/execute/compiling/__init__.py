"""The settings that programs are compiled under, and the cache that keeps them."""
