"""Codes and decoders in additive white Gaussian noise (AWGN), chip by chip, with no waveform and no receiver.

The way in is `simulate.simulate`, which is `ob.simulate`.

    simulate     counts a decoder's errors at one SNR
    importance   reaches BERs that are too small to count, by importance sampling
    reference    gives the BER of white noise at a measured SNR, to set a measured BER beside
    snr          defines the SNR, and checks what a user gave
"""
