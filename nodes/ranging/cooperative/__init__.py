"""The decentralised and distributed architectures, in which no craft sees the whole swarm."""
