"""How often verdicts, estimates, SPRTs and audits are wrong."""
