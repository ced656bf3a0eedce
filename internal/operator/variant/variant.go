// Package variant deals the two variants of a traced service to groups of cards.
// All that is drawn follows from one secret and the number of the round, so a
// scrambler needs to report nothing, and a leaked key is known however late it comes.
package variant

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// RoundsInLayout is how many rounds a layout has before they recur. It is small
// enough to try them all on a leaked control word.
const RoundsInLayout = 1 << 13

// leastBias keeps a round's bias off 0 and 1, where a score has no bound.
const leastBias = 1e-5

// A Layout is what a scrambler needs for a trace.
type Layout struct {
	Service uint16          `json:"service"`
	Number  uint32          `json:"number"` // grows whenever the groups change
	Groups  []emm.CardRange `json:"groups"` // subtrees that cover all numbers, in order
	Dealer  *Dealer         `json:"-"`
}

// A Round has its layout's number in the high bits.
type Round uint32

// RoundOf returns a round of a layout. The index wraps, and gives it its parity.
func RoundOf(layout, index uint32) Round {
	return Round(layout*RoundsInLayout + index%RoundsInLayout)
}

// Layout returns the number of the layout that is on air in the round.
func (r Round) Layout() uint32 { return uint32(r) / RoundsInLayout }

// A Leak is one variant, 0 or 1, of one round.
type Leak struct {
	Round   Round
	Variant int
}

// A Dealer draws for one trace.
type Dealer struct{ block cipher.Block }

// NewDealer returns the dealer of a trace's secret.
func NewDealer(secret klad.Secret) *Dealer {
	block, _ := aes.NewCipher(secret[:]) // fails only on a wrong key length
	return &Dealer{block}
}

// What a draw is for.
const (
	forSeed byte = iota + 1
	forTraceKey
	forBias
	forSymbol
)

// question is what is encrypted for a draw. Its zeros tell a true answer from a mistyped one.
func question(purpose byte, round Round, subject uint64) (block [aes.BlockSize]byte) {
	block[0] = purpose
	binary.BigEndian.PutUint32(block[4:], uint32(round))
	binary.BigEndian.PutUint64(block[8:], subject)
	return block
}

func (d *Dealer) draw(purpose byte, round Round, subject uint64) [aes.BlockSize]byte {
	block := question(purpose, round, subject)
	d.block.Encrypt(block[:], block[:])
	return block
}

// uniform returns a number from 0 to below 1.
func (d *Dealer) uniform(purpose byte, round Round, subject uint64) float64 {
	const mantissa = 53
	block := d.draw(purpose, round, subject)
	return float64(binary.BigEndian.Uint64(block[:])>>(64-mantissa)) / (1 << mantissa)
}

// Seed returns r of a variant.
func (d *Dealer) Seed(of Leak) klad.Seed { return d.draw(forSeed, of.Round, uint64(of.Variant)) }

// TraceKey returns the key that opens a variant's ECM.
func (d *Dealer) TraceKey(of Leak) emm.TraceKey {
	return emm.TraceKey{Round: uint32(of.Round), Secret: d.draw(forTraceKey, of.Round, uint64(of.Variant))}
}

// Identify returns the variant whose seed or trace key this is.
func (d *Dealer) Identify(key [aes.BlockSize]byte) (of Leak, ok bool) {
	d.block.Decrypt(key[:], key[:])
	of = Leak{Round(binary.BigEndian.Uint32(key[4:])), int(key[15] & 1)}
	return of, key == question(forSeed, of.Round, uint64(of.Variant)) || key == question(forTraceKey, of.Round, uint64(of.Variant))
}

// A Deal says who holds which variant in one round.
type Deal struct {
	// Bias is each group's chance of variant 1. It follows the arcsine law.
	Bias   float64
	round  Round
	dealer *Dealer
}

// Deal returns that of a round.
func (d *Dealer) Deal(round Round) Deal {
	sine := math.Sin(math.Pi / 2 * d.uniform(forBias, round, 0))
	return Deal{min(max(sine*sine, leastBias), 1-leastBias), round, d}
}

// VariantOf returns the variant that a group holds.
func (d Deal) VariantOf(group emm.CardRange) int {
	if d.dealer.uniform(forSymbol, d.round, uint64(group.First)<<32|uint64(group.Last)) < d.Bias {
		return 1
	}
	return 0
}
