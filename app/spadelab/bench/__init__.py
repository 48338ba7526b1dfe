"""A bench file becomes connected devices."""
