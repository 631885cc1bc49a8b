"""Modbus and OPC-UA behind one interface. A device is a data file; nothing here knows of plans."""
