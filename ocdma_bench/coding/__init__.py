"""Codes and their decoders.

A code is an (L, K) matrix C of 0 and 1, with a row for each of L chips and a column for each of K users. The users'
bits x become the chip levels C x, which are called a codeword. The way in is `code.Code`, and
`decoders.registry.make_decoder` for the way back.

    code, limits   the `Code` that all other packages use; the families' names and the largest sizes
    families/      which matrix each family has, and what light a user's bits become
    construction   the paper's recursive matrices
    columns        the best columns of those, for fewer users
    embedding      recognises a recursive matrix whose rows and columns are in another order
    uniqueness     proves that a matrix is uniquely decodable, which means that no two inputs share a codeword
    differences    lists the short differences between codewords
    distance       finds the least of them exactly
    spreading      computes C x quickly
    search, annealing
                   search for matrices that need less light
    soft           the NGMI, a measure of what a soft-decision FEC could do
    decoders/      from chips back to bits
"""
