package operator

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/klad"
)

func TestListGivesBackWhatItTook(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var list List
	items := make([]Item, 3*maxListNames)
	for i := range items {
		items[i] = Item{Index: i, Edit: Edit{
			Action: Renew, Chip: klad.ChipID{byte(random.Int()), byte(random.Int())}, Package: fmt.Sprint(random.IntN(2 * maxListNames)),
			Term: span{random.Int64N(2) * 1e9, random.Int64N(4e9)}.term(), Customer: "né"[:random.IntN(2)*3],
		}}
		list.Add(items[i])
	}
	count := 0
	for ofChip := range list.ByChip() {
		for _, item := range ofChip {
			if count++; item != items[item.Index] || item.Chip != ofChip[0].Chip {
				t.Fatalf("got %+v, want %+v", item, items[item.Index])
			}
		}
	}
	if count != len(items) {
		t.Errorf("got %d of %d items", count, len(items))
	}
}

func TestListOfOneChipIsNeverUnpackedWhole(t *testing.T) {
	var list List
	const kinds, rounds = 20, 3
	for i := range kinds * rounds {
		list.Add(Item{Index: i, Edit: Edit{Package: fmt.Sprint(i % kinds)}})
	}
	for i := range 2 * MaxChipItems {
		list.Add(Item{Edit: Edit{Chip: klad.ChipID{0, 1}, Customer: fmt.Sprint(i)}})
	}
	chips := slices.Collect(list.ByChip())
	if len(chips) != 2 || len(chips[0]) != kinds || len(chips[1]) != MaxChipItems+1 {
		t.Fatalf("got %d chips, the first with %d items", len(chips), len(chips[0]))
	}
	for i, item := range chips[0] {
		if item.Index != i || item.Repeats != rounds-1 {
			t.Errorf("got %+v", item)
		}
	}
}
