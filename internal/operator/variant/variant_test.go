package variant

import (
	"testing"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

func TestLeakedKeysAreKnown(t *testing.T) {
	dealer, leak := NewDealer(klad.Secret{1}), Leak{RoundOf(2, RoundsInLayout+77), 1}
	for _, key := range [][16]byte{dealer.Seed(leak), dealer.TraceKey(leak).Secret} {
		if got, ok := dealer.Identify(key); !ok || got != leak {
			t.Errorf("got %v, %v", got, ok)
		}
		key[9] ^= 1
		if _, ok := dealer.Identify(key); ok {
			t.Error("a mistyped key is known")
		}
	}
	var words Dictionary
	sets := [][]klad.SenderKey{{{1}}, {{1}, {2}}}
	for _, algorithm := range []klad.Algorithm{klad.CSA, klad.IDSA} {
		word := klad.ControlWord(algorithm, dealer.Seed(leak), sets[1])
		if got, ok := words.Find(word, dealer, 2, sets); !ok || got != leak {
			t.Errorf("%v: got %v, %v", algorithm, got, ok)
		}
		word[len(word)-1] ^= 1
		if _, ok := words.Find(word, dealer, 2, sets); ok {
			t.Errorf("%v: a mistyped word is known", algorithm)
		}
	}
}

// The bound on a false accusation rests on this.
func TestGroupsHoldVariantOneWithTheRoundsBias(t *testing.T) {
	dealer, extreme := NewDealer(klad.Secret{2}), 0
	for index := range uint32(200) {
		deal, ones := dealer.Deal(RoundOf(1, index)), 0
		for card := range emm.CardNumber(1000) {
			ones += deal.VariantOf(emm.CardRange{First: card, Last: card})
		}
		if off := float64(ones)/1000 - deal.Bias; off < -0.06 || off > 0.06 {
			t.Fatalf("%d of 1000 at a bias of %v", ones, deal.Bias)
		}
		if deal.Bias < 0.146 || deal.Bias > 0.854 {
			extreme++
		}
	}
	if extreme < 80 || extreme > 120 {
		t.Errorf("%d of 200 biases are in the outer half of the arcsine law", extreme)
	}
}
