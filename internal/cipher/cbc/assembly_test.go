package cbc

import (
	"strconv"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/kerneltest"
)

// Keys and payloads may be only in vector registers, from where no address or
// branch can depend on them. So no instruction may take a vector to a general
// register or the flags, and general registers may be loaded only with arguments,
// the pointers in lanes, and the copies of those at the start of the frame.
func TestSecretsStayInVectorRegisters(t *testing.T) {
	const (
		general  = `([ABCD]X|[SD]I|R\d+)`
		constant = `\$(-?\w+|\(\d+\*lane__size\))`
		pointer  = `(lanes_(base|len)\+\d|s\+0)\(FP\)|(lane_row|lane_key|Key_schedule)\(` + general + `\)`
		address  = `(\d*|schedule_iv|\(schedule_\w+\+\d+\))\(` + general + `\)(\(CX\*1\))?`
		x86      = `MOVQ (` + pointer + `), ` + general +
			`|LEAQ (\(\d+\*lane__size\)\(SI\)|\d+\(SP\)), ` + general + `|(JLS|JEQ|JNE|JMP) \w+|VZEROUPPER` +
			`|(ADDQ|ANDQ|CMOVQHI|CMPQ|DECQ|IMULQ|MOVQ|XORQ) ((` + general + `|` + constant + `)(, |$))+` +
			`|V(AES\w+|MOVDQU(64)?|MOVQ|PXORQ?|PSHUFD|PSLLDQ|ALIGNQ|(INSERT|EXTRACT|BROADCAST)I(128|32X4)) ((\$\w+|[XYZ]\d+|` + address + `)(, |$))+`
		arm64 = `MOVD (` + pointer + `|` + constant + `), ` + general + `|BLS group|CBNZ R3, block|VDUP R1, V\d\.S4` +
			`|(ADD|SUB|MADD|CMP|CSEL HI,) ((` + general + `|` + constant + `)(, |$))+` +
			`|FMOV(D|Q|Q\.P) (F\d+, ` + address + `|` + address + `, F\d+)` +
			`|(AES\w+|VEOR|VEXT|VTBL) ((\$\d+|\[?V\d+\.B16\]?)(, |$))+`
	)
	// Each lane of a group has two pointers in the frame. Round keys may follow them.
	withFrame := func(lanes int) string {
		var offsets []string
		for i := range 2 * lanes {
			offsets = append(offsets, strconv.Itoa(8*i))
		}
		slot := `(` + strings.Join(offsets, "|") + `)\(SP\)`
		return x86 + `|MOVQ ` + slot + `, ` + general + `|(MOVQ CX|CMPQ R8), ` + slot
	}
	for file, allowed := range map[string]string{
		"aesni_amd64.s": withFrame(8), "vaes_amd64.s": withFrame(16), "vaes512_amd64.s": withFrame(32), "armv8_arm64.s": arm64,
	} {
		t.Run(file, func(t *testing.T) { kerneltest.AllowOnly(t, kerneltest.Source(t, file), allowed) })
	}
}
