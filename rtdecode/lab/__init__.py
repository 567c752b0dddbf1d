"""What an operator works with: the console, `Live`, the rig check and calibration sessions."""
