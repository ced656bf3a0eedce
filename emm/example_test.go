package emm_test

import (
	"bytes"
	"fmt"
	"log"
	"os"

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
		broadcast = append(broadcast, must(issuer.SealStrictPairing(number, 1, must(sender.Pair(chip)))))
	}
	var entitled emm.CardSet
	entitled.Add(1)
	key := ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 1})
	broadcast = append(broadcast, issuer.SealPackageKey(sender, key, &entitled)...)

	senders := ecm.SenderSetIDOf([]klad.SenderKey{sender.Key()})
	header := ecm.Header{Headend: headend, Period: 7, Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{senders, senders}}
	section := must(ecm.SealSigned(header, ecm.Seeds{klad.NewSeed(), klad.NewSeed()}, []ecm.PackageKey{key}, sender))

	for _, card := range cards {
		for _, section := range broadcast {
			must(card.Learn(section))
		}
		grants, err := card.Open(must(ecm.Parse(section)))
		fmt.Println("card", card.Info().Number, "has keys for", len(grants), "periods; error:", err)
		for _, grant := range grants {
			fmt.Println("  period", grant.Period, "is odd:", grant.Period%2 == 1)
		}
	}
	// Output:
	// card 1 has keys for 2 periods; error: <nil>
	//   period 7 is odd: true
	//   period 8 is odd: false
	// card 2 has keys for 0 periods; error: not entitled
}

// A receiver takes up a card, with what it had learned before a restart.
func ExampleReadCard() {
	const stem = "../samples/vectors/decoder/cards/14cbdc7f0d6ad7d4"
	card := must(emm.ReadCard(bytes.NewReader(must(os.ReadFile(stem + ".card")))))
	for _, section := range must(emm.ReadLearned(bytes.NewReader(must(os.ReadFile(stem + ".learned"))))) {
		must(card.Learn(section))
	}
	fmt.Println("card", card.Info().Number, "of chip", card.Info().Chip, "knows", len(card.Learned()), "EMMs")
	// Output: card 9 of chip bedc356e5ae913f4 knows 3 EMMs
}

func ExampleWriteCard() {
	issuer := emm.NewIssuer(0xFF00, ecm.NewHeadendID(), klad.NewSecret())
	var file bytes.Buffer
	if err := emm.WriteCard(&file, must(issuer.Issue(1, klad.ChipID{1}))); err != nil {
		log.Fatal(err)
	}
	fmt.Print(must(file.ReadString('\n')))
	// Output: -----BEGIN KEYLADDER CARD V1-----
}
