"""The assignment linear program, shared by finite markets and by shocks given as draws."""
