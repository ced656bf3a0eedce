package emm_test

import (
	"fmt"
	"log"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// A head-end pairs two cards and entitles one of them.
func Example() {
	headend := ecm.NewHeadendID()
	issuer := emm.NewIssuer(0xFF00, headend, klad.NewSecret())
	sender := klad.NewSender(klad.NewSecret())

	var cards []*emm.Card
	var broadcast [][]byte
	for number := emm.CardNumber(1); number <= 2; number++ {
		chip := must(klad.NewChip(klad.X25519, klad.NewSecret())).Key()
		cards = append(cards, must(issuer.Issue(number, chip.ID())))
		broadcast = append(broadcast, must(issuer.SealPairing(number, 1, must(sender.Pair(chip)))))
	}
	var entitled emm.CardSet
	entitled.Add(1)
	key := ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 1})
	broadcast = append(broadcast, issuer.SealPackageKey(sender, key, &entitled)...)

	senders := ecm.SenderSetIDOf([]klad.SenderKey{sender.Key()})
	header := ecm.Header{Headend: headend, Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{senders, senders}}
	section := must(ecm.Seal(header, ecm.Seeds{klad.NewSeed(), klad.NewSeed()}, []ecm.PackageKey{key}))

	for _, card := range cards {
		for _, section := range broadcast {
			must(card.Learn(section))
		}
		grants, err := card.Open(must(ecm.Parse(section)))
		fmt.Println("card", card.Info().Number, "has keys for", len(grants), "periods; error:", err)
	}
	// Output:
	// card 1 has keys for 2 periods; error: <nil>
	// card 2 has keys for 0 periods; error: not entitled
}
