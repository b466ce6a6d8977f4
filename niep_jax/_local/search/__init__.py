"""The routes that run the local method from starts of their own.

rounds     what each route of the search on the host does in a round
assembly   cuts a list into pieces, and realizes each
fit        runs the local method on a small problem
network    runs it on a large sparse one, on the host or in a compiled program
fitted     runs it in a compiled program, to give Newton-CG a start
starts     where they begin
"""
