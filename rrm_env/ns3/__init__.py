"""ns-3's LTE module as a second simulator. It runs in a child process, which is built from the C++ here.

cell.cc       the network, the channel, and the exchange with Python in each frame
buffer.h      a user's packets, which wait above PDCP until they are granted
scheduler.h   the tap on ns-3's scheduler interface, and HARQ for the decisions that come from Python
"""
