"""Runs a command and prints its peak resident memory.

This is a process of its own because the system counts the size of a parent into the peak of its child.
"""
import resource
import subprocess
import sys

if __name__ == "__main__":
    status = subprocess.call(sys.argv[1:])
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"peak bytes: {unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}")
    sys.exit(status)
