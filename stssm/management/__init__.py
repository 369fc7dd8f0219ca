"""Advice on catches: reference points, harvest rules, options and closures. See docs/advice.md."""
