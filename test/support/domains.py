"""A ROS domain for each test, which no other test on this machine has at the same time."""

import random
import socket
from contextlib import contextmanager

from superadmm_mpc.ros.isolation import DOMAINS, loopback_environment

# Above those that the demo and the benchmarks pick from, and below Linux's ephemeral ports.
OURS = range(DOMAINS.stop, 101)


@contextmanager
def private_domain():
    """An environment for ROS on loopback. The TCP port with the domain's UDP number is its lock."""
    with socket.socket() as lock:
        for domain in random.SystemRandom().sample(OURS, len(OURS)):
            try:
                lock.bind(("127.0.0.1", 7400 + 250 * domain))
            except OSError:
                continue
            yield loopback_environment(domain)
            return
    raise RuntimeError("every ROS domain is taken: run fewer tests at once")
