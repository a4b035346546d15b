"""Real radios behind one seam, and an emulated one that stands in for them.

devices.py opens a radio, with checks.py, timekeeping.py and addresses.py. The emulated USRP is
stand_in.py (its blocks), motherboard.py (its limits) and air.py (its signal).
"""
