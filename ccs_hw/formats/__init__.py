"""Readers for users' files and writers for exports, with one format in each module."""
