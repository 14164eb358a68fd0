"""Confines a program on Linux, without root.

Landlock limits its files and signals, and seccomp refuses what Landlock can't see, such as Unix sockets and `chmod`. A
build needs `chmod` and all of /proc, so it also gets namespaces of its own. docs/volunteers.md lists the effects.
"""
