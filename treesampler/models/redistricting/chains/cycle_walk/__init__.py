"""The cycle walk on spanning forests (DeFord, Herschlag and Mattingly 2025)."""
