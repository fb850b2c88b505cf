"""What both scans start from: counts by stream, step and location, and the regions to search."""
