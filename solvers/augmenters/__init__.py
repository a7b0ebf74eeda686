"""Augmenters propose corrections. To add one, subclass `base.Augmenter` and list it in `choice.AUGMENTERS`."""
