"""The O(n³) operations: on one device, as fast transforms, and on a mesh of devices."""
