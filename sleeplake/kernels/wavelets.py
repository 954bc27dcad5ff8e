"""Summed wavelet power of short epochs, at every few samples.

The samples at each place within a hop are transformed by themselves. Their spectra, weighted by
those of a wavelet's samples at that place, add up to the spectrum of just the outputs wanted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fft import BIN, Row, aligned, get_bin, put_bin
from sleeplake.kernels.fir import own_fft_works
from sleeplake.kernels.lanes import WIDTH, load, repeated, store
from sleeplake.kernels.mixed_radix import Stages, stages_for, transform

Spectra = NDArray[np.complex64]


@dataclass(frozen=True)
class WaveletBank:
    spectra: Spectra
    """(taper, frequency, bin, place within a hop)"""
    reach: int
    """The samples that an epoch needs to either side of its outputs."""
    n_outputs: int

    @classmethod
    def of(cls, responses: NDArray[np.complex128], hop: int, n_outputs: int) -> "WaveletBank":
        """From weighted impulse responses (taper, frequency, sample) of one odd length."""
        length = responses.shape[2]
        n_bins = fft.next_fast_len(n_outputs + length // hop, real=True)  # of 2, 3 and 5
        taps = np.pad(responses[..., ::-1], ((0, 0), (0, 0), (0, n_bins * hop - length)))
        spectra = fft.ifft(taps.reshape(*taps.shape[:2], n_bins, hop), axis=2)
        # The far tails could be subnormal in float32, which makes products crawl.
        spectra[np.abs(spectra) < 1e-18] = 0
        return cls(np.ascontiguousarray(spectra, np.complex64), length // 2, n_outputs)

    def summed_power(self, epochs: NDArray[np.float32]) -> NDArray[np.float64]:
        """(frequency, output), summed over the epochs."""
        n_tapers, n_frequencies, n_bins, hop = self.spectra.shape
        wavelets, stages = self.spectra.reshape(-1, n_bins, hop), stages_for(n_bins)
        outputs = -np.arange(self.n_outputs) % n_bins  # a second forward transform reverses time
        power = np.zeros((len(wavelets), self.n_outputs))
        if stages is not None and own_fft_works():
            scratch = aligned(BIN * n_bins * (hop + 1)).reshape(hop + 1, -1)
            places = BIN * stages.places[outputs]
            _add_power(np.ascontiguousarray(epochs), wavelets, stages, places, scratch, power)
        else:
            for epoch in epochs:
                parts = np.pad(epoch, (0, n_bins * hop - len(epoch))).reshape(n_bins, hop)
                spectra = (wavelets * fft.fft(parts, axis=0)).sum(axis=2)
                power += np.abs(fft.fft(spectra)[:, outputs]) ** 2
        return np.asarray(power.reshape(n_tapers, n_frequencies, -1).sum(axis=0))


@compiled
def _add_power(
    epochs: NDArray[np.float32],
    wavelets: Spectra,
    stages: Stages,
    outputs: NDArray[np.int64],
    scratch: NDArray[np.float32],
    power: NDArray[np.float64],
) -> None:
    """Eight epochs are the lanes."""
    parts, bins = scratch[:-1], scratch[-1]
    squares = np.zeros((len(wavelets), WIDTH * len(outputs)), np.float32)
    for first in range(0, len(epochs), WIDTH):
        _transform_parts(epochs[first : first + WIDTH], stages, parts)
        for i in range(len(wavelets)):
            _weigh(parts, wavelets[i], stages.places, bins)
            transform(bins, stages)
            sums = squares[i]
            for k in range(len(outputs)):
                real, imaginary = get_bin(bins, outputs[k])
                store(sums, WIDTH * k, load(sums, WIDTH * k) + real * real + imaginary * imaginary)
    for i in range(len(wavelets)):
        for j in range(squares.shape[1]):
            power[i, j // WIDTH] += squares[i, j]


@compiled
def _transform_parts(
    epochs: NDArray[np.float32], stages: Stages, parts: NDArray[np.float32]
) -> None:
    hop = len(parts)
    for place in range(hop):
        part = parts[place]
        for j in range(len(part)):
            part[j] = 0
        for lane in range(len(epochs)):
            samples = epochs[lane, place::hop]
            for j in range(len(samples)):
                part[BIN * j + lane] = samples[j]
        transform(part, stages)


@compiled
def _weigh(
    parts: NDArray[np.float32], wavelet: Spectra, places: NDArray[np.int64], out: Row
) -> None:
    flat, zero = parts.reshape(-1), repeated(np.float32(0))
    for j in range(len(places)):
        real = imaginary = minus = plus = zero
        for place in range(len(parts)):
            x, y = get_bin(flat, place * len(out) + BIN * places[j])
            u, v = repeated(wavelet[j, place].real), repeated(wavelet[j, place].imag)
            real, minus = real + x * u, minus + y * v
            imaginary, plus = imaginary + x * v, plus + y * u
        put_bin(out, BIN * j, (real - minus, imaginary + plus))
