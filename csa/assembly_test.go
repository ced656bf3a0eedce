package csa

import (
	"regexp"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
)

// Keys and payloads may be only in vector and mask registers. From there no
// address or branch can depend on them, unless an instruction moves them to a
// general register, sets the flags, or takes a vector of addresses or a mask made
// from them. So every line must be of a kind that does none of these.
func TestSecretsStayInVectorRegisters(t *testing.T) {
	const (
		general     = `([ABCD]X|[SD]I|R\d+)`
		address     = `(-?\d+\(` + general + `\)|constants\w+<>\+\d+\(SB\))`
		x86Operands = `((\$\w+|[XYZ]\d+|K1|` + address + `)(, |$))+`
		x86Control  = `MOVQ (\w+_base\+\d+\(FP\)|\$\d+|` + general + `), ` + general + `|LEAQ ` + address + `, ` + general +
			`|DECQ [CD]X|JNZ loop\d+|VZEROUPPER`
		// These read pointers and lengths from the lanes, and make masks of the lengths.
		avx512Lanes = `MOVQ (\(\d+\*lane__size\+lane_\w+(\+8)?\)\(R8\)|Key_schedule\(R11\)), R1[01]|ADDQ \$\(2\*lane__size\), R8` +
			`|LEAQ ·payloadMasks\(SB\), R9|KMOVQ \d+\(R9\)\(R10\*8\), K1;VMOVDQU8(\.Z)? ` + x86Operands +
			`|(VMOVDQU64|VPBROADCASTQ) schedule_\w+\(R11\), Z\d+|PREFETCHT0 ` + address
		// These read the address of a row from a list, and move 16 bytes of that row.
		row      = `\(R11\)\(R9\*1\)`
		avx2Rows = `MOVQ \d+\(R8\), R11;(VMOVDQU ` + row + `, X\d+|VINSERTI128 \$1, ` + row + `, Y\d+, Y\d+` +
			`|(VMOVDQU X|VEXTRACTI128 \$1, Y)\d+, ` + row + `)`
		// These count the groups, by the length of the second argument.
		avx2Tracks = `MOVQ tracks_len\+32\(FP\), R11|LEAQ \(SI\)\(R11\*8\), R11|CMPQ R10, R11|JCS loop\d+`
	)
	for file, allowed := range map[string]string{
		"avx512_amd64.s": x86Control + `|` + avx512Lanes + `|CMPB ·pauseKeystream\(SB\), \$0|JEQ unpaused|LFENCE` +
			`|V(MOVDQU64|PXORQ|PTERNLOGQ|PADDQ|PTESTMB|PMOVB2M|PBLENDMB|PERMB|PERMI2B|PERMT2D|SHUFI64X2|PALIGNR|PSHLD[WD]|PS[LR]LQ` +
			`|PUNPCK[LH](BW|QDQ)|GF2P8AFFINEQB) ` + x86Operands,
		"avx2_amd64.s": x86Control + `|` + avx2Rows + `|` + avx2Tracks +
			`|V(MOVDQU|PXOR|PAND|PANDN|POR|PADD[BQ]|PCMPGTB|PSHUFB|PALIGNR|PBLENDVB|PS[LR]LQ|PUNPCK[LH](BW|WD|DQ|QDQ)) ` + x86Operands,
		"neon_arm64.s": `MOVD (w_base\+0\(FP\)|\$\S+|R\d), R\d|ADD \$-?\d+, R\d, R\d|SUB \$1, R[78]|CBNZ R[78], loop\d+` +
			`|FMOVQ (F\d+, ` + address + `|` + address + `, F\d+)|WORD \$0x4e[67]\w+ // VBIC .*` +
			`|V[A-Z12]+(\.P 64\(R1\),)? ((\$\d|\[?V\d+\.[BHSD]\d+\]?)(, |$))+`,
	} {
		// A masked move is judged together with the load of its mask, and the move of a row with that of its address.
		maskThenMove := regexp.MustCompile(`, K1\s+(PREFETCHT0 ` + address + `\s+)?VMOVDQU8`)
		addressThenMove := regexp.MustCompile(`, R11\s+(V.*` + row + `)`)
		t.Run(file, func(t *testing.T) {
			source := maskThenMove.ReplaceAllString(kerneltest.Source(t, file), ", K1;VMOVDQU8")
			kerneltest.AllowOnly(t, addressThenMove.ReplaceAllString(source, ", R11;$1"), allowed)
		})
	}
}
