//go:build !purego

package csa

import "golang.org/x/sys/cpu"

// avx512Kernel takes the block cipher that suits the processor.
func avx512Kernel(encrypt, decrypt func([]uint64)) kernel {
	return kernel{
		shapeAVX512, gatherAVX512, gatherKeysAVX512, scatterAVX512,
		narrowUpTo(1, encryptNarrowAVX512, encrypt),
		narrowUpTo(1, decryptNarrowAVX512, decrypt),
		narrowUpTo(narrowLanes/shapeAVX512.width, narrowKeystreamAVX512, keystreamAVX512),
	}
}

// pauseKeystream makes the AVX-512 kernel wait a few cycles before each byte of
// keystream. Flat out, that loop makes a recent Xeon (one with AMX) lower its
// clock for all of the cipher, which costs more than the pauses.
var pauseKeystream = cpu.X86.HasAMXTile //nolint:unused // the assembly reads it

// payloadMasks tells the AVX-512 kernel which bytes of each 64 lie within a payload of some length.
var payloadMasks = func() (masks [3][maxPayload + 1]uint64) { //nolint:unused // the assembly reads it
	for strip := range masks {
		for length := range masks[strip] {
			masks[strip][length] = 1<<max(length-64*strip, 0) - 1
		}
	}
	return masks
}()

func gatherAVX512(w []uint64, lanes []lane)
func gatherKeysAVX512(w []uint64, lanes []lane)
func scatterAVX512(w []uint64, lanes []lane)
func encryptAVX512(w []uint64)
func decryptAVX512(w []uint64)
func keystreamAVX512(w []uint64)
func encryptZenAVX512(w []uint64)
func decryptZenAVX512(w []uint64)
func encryptNarrowAVX512(w []uint64)
func decryptNarrowAVX512(w []uint64)
func narrowKeystreamAVX512(w []uint64)
