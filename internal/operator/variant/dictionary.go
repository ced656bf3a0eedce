package variant

import (
	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
)

// maxPages bounds a dictionary at about 80 MiB.
const maxPages = 128

// A Dictionary finds the variant of a leaked control word. Since h is one-way it
// works out the words of a whole layout, and keeps them. The zero value is ready for use.
type Dictionary struct{ pages map[pageName]page }

type pageName struct {
	firstSeed klad.Seed // tells the layouts of all traces apart
	senders   ecm.SenderSetID
	algorithm klad.Algorithm
}

// A page has the first bytes of each control word.
type page map[[csaWordSize]byte]Leak

const csaWordSize, aesWordSize = 8, 16

var algorithmsBySize = map[int][]klad.Algorithm{csaWordSize: {klad.CSA}, aesWordSize: {klad.CISSA, klad.IDSA}}

// Find tries the layouts from the latest back, with each of the sets of senders that may have been in h.
func (d *Dictionary) Find(word []byte, dealer *Dealer, latest uint32, senderSets [][]klad.SenderKey) (of Leak, ok bool) {
	for layout := latest; layout > 0; layout-- {
		for _, senders := range senderSets {
			for _, algorithm := range algorithmsBySize[len(word)] {
				of, ok := d.page(dealer, layout, senders, algorithm)[[csaWordSize]byte(word)]
				if ok && string(klad.ControlWord(algorithm, dealer.Seed(of), senders)) == string(word) {
					return of, true
				}
			}
		}
	}
	return Leak{}, false
}

func (d *Dictionary) page(dealer *Dealer, layout uint32, senders []klad.SenderKey, algorithm klad.Algorithm) page {
	name := pageName{dealer.Seed(Leak{Round: RoundOf(layout, 0)}), ecm.SenderSetIDOf(senders), algorithm}
	if known := d.pages[name]; known != nil {
		return known
	}
	if d.pages == nil || len(d.pages) == maxPages {
		d.pages = map[pageName]page{}
	}
	words := make(page, 2*RoundsInLayout)
	for index := range uint32(RoundsInLayout) {
		for variant := range 2 {
			of := Leak{RoundOf(layout, index), variant}
			words[[csaWordSize]byte(klad.ControlWord(algorithm, dealer.Seed(of), senders))] = of
		}
	}
	d.pages[name] = words
	return words
}
