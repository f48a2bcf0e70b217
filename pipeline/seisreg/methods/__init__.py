"""Methods map recorded traces at their true positions to traces at any wanted positions."""
