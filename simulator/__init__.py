"""A mini-grid with physics of its own, served over Modbus TCP and OPC-UA."""
